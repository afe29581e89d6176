"""Peer effects on an endogenous network (Hsieh and Lee 2016; Hsieh, Lee and Boucher 2020)."""
