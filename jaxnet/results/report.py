"""A fit as one HTML page that needs no other file."""

import base64
from collections.abc import Iterable
from html import escape

from matplotlib.figure import Figure

from jaxnet.data.network import Network
from jaxnet.infer.moments.defaults import MAX_RATIO
from jaxnet.results.drawing import MOST_NODES, plot_network
from jaxnet.results.fit import Fit, describe
from jaxnet.results.gof import GoodnessOfFit
from jaxnet.results.io.saving import specification
from jaxnet.results.plots import png
from jaxnet.results.point_fit import MomentFit
from jaxnet.results.posterior import MAX_R_HAT, MIN_ESS
from jaxnet.results.posterior_fit import PosteriorFit
from jaxnet.results.tables import table

_MOST_PLOTTED = 120  # parameters, beyond which their plot is left out
_HEAD = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { font: 16px/1.5 system-ui, sans-serif; max-width: 58rem; margin: 2rem auto; padding: 0 1rem;
  color: #222; background: #fff; overflow-wrap: anywhere }
div { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; overflow-wrap: normal }
th, td { padding: .2rem .7rem; text-align: right; border-bottom: 1px solid #ddd }
th:first-child { text-align: left; font-weight: normal }
img { max-width: 100% }
.good, .bad { padding: .6rem 1rem; border-left: .3rem solid #287a3c; background: #edf7ef }
.bad { border-color: #b3261e; background: #fcefee }
</style>"""


def _image(figure: Figure, text: str) -> str:
    data = base64.b64encode(png(figure)).decode()
    return f'<img alt="{text}" src="data:image/png;base64,{data}">'


def _items(lines: Iterable[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(line)}</li>' for line in lines)}</ul>"


def _convergence(fit: Fit) -> str:
    summary = fit.summary()
    if "ess" in summary:
        detail = (
            f"The least certain estimate rests on {summary['ess'].min():.0f} effective draws "
            f"({MIN_ESS} are wanted). The chains' largest disagreement, R-hat, is "
            f"{summary['r_hat'].max():.3f} (it should be below {MAX_R_HAT})."
        )
    elif isinstance(fit, MomentFit):
        detail = f"The convergence ratio is {fit.convergence_ratio:.2f} "
        detail += f"(it should be below {MAX_RATIO})."
    elif "mc_error" in fit.settings:
        detail = f"Simulation adds an error of {fit.settings['mc_error']} standard errors."
    else:
        detail = "It needed no simulation."
    verdict = "converged" if fit.converged else "did NOT converge, so do not report these estimates"
    return f'<p class="{"good" if fit.converged else "bad"}">The fit {verdict}. {detail}</p>'


def _goodness(gof: GoodnessOfFit | str) -> list[str]:
    if isinstance(gof, str):
        return [f"<p>{escape(gof)}</p>"]
    poor = gof.tests.index[gof.tests["p_value"] < 0.05]
    verdict = "The data look like the simulations in every respect that was checked."
    if len(poor):
        verdict = f"The data differ from the simulations (p below 0.05) in: {', '.join(poor)}."
    return [
        f"<p>Data sets were simulated from the fit. {escape(verdict)}</p>",
        f"<div>{gof.tests.round(3).to_html(escape=True, border=0)}</div>",
        _image(gof.plot(), "The data beside the simulations"),
    ]


def _sensitivity(fit: PosteriorFit) -> list[str]:
    found = fit.sensitivity()
    verdict = fit._prior_remarks(found) or ["No estimate depends noticeably on a prior."]
    return [
        "<h2>Sensitivity to the priors</h2>",
        "<p>If the priors counted twice, each mean would shift by so many posterior sds, and each "
        f"sd would change by this share.</p>{_items(verdict)}",
        f"<div>{found.round(2).rename_axis(None).to_html(escape=True, border=0)}</div>",
    ]


def report(fit: Fit, gof: GoodnessOfFit | str) -> str:
    """The page of a fit. `gof` is its goodness of fit, or the reason why there is none."""
    title, net, bayesian = escape(fit._family.title), fit.network, fit.idata is not None
    meaning = "the posterior mean and sd" if bayesian else "the estimate and its standard error"
    parts = [
        f"{_HEAD}<title>{title}</title></head><body><h1>{title}</h1>",
        f"<p>{escape(repr(net)[1:-1])}</p><h2>Convergence</h2>{_convergence(fit)}",
        f"<h2>Warnings</h2>{_items(fit.warnings) if fit.warnings else '<p>There are none.</p>'}",
        f"<h2>Estimates</h2><p>Each row has {meaning}, and a 95% interval.</p>",
        f"<div>{table(fit, 'html')}</div>",
        _image(fit.plot(), "The estimates") if len(fit.summary()) <= _MOST_PLOTTED else "",
        *(_sensitivity(fit) if isinstance(fit, PosteriorFit) else []),
        "<h2>Goodness of fit</h2>",
        *_goodness(gof),
    ]
    if isinstance(net, Network) and net.sizes.max() <= MOST_NODES:
        figure = plot_network(net, next(iter(fit._family.outcomes), None))
        parts += ["<h2>The network</h2>", _image(figure, "The network")]
    settings = ", ".join(f"{name} {value}" for name, value in fit.settings.items())
    priors = (f"{site} ~ {describe(prior)}" for site, prior in fit.priors.items())
    parts += ["<h2>The model</h2>", _items([specification(fit), *priors, f"Settings: {settings}"])]
    return "\n".join([*parts, "</body></html>\n"])
