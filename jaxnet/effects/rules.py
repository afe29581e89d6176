"""An earlier import path of `MinistepConfig`."""

from jaxnet.effects.periods import MinistepConfig as MinistepConfig
