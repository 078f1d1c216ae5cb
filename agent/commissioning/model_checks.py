"""Whether the trained models fit the site file."""

from collections.abc import Iterator

from weirwatch.agent.commissioning.findings import Finding, failure, ok, warning
from weirwatch.agent.engine.parts import detector_part, misfit
from weirwatch.agent.settings.site import Site
from weirwatch.agent.store.models import load_models
from weirwatch.drivers.errors import InputError
from weirwatch.drivers.phrases import some_of


def check_models(site: Site) -> Iterator[Finding]:
    try:
        models = load_models(site.state_dir)
    except InputError as error:
        yield failure("models", f"{error}.")
        return
    troubles = {}
    for name, options in site.detectors.items():
        if (part := models.parts.get(detector_part(name))) is None:
            troubles[name] = "it is not trained, and has to learn from live data"
        elif why := misfit(site, options, part):
            troubles[name] = why
        elif new := sorted(set(options.tag_names()) - set(part.tags)):
            troubles[name] = f"it was trained without {some_of(new)}"
    yield from (warning(name, f"{why}. Run `weirwatch train`.") for name, why in troubles.items())
    if site.detectors and not troubles:
        yield ok("models", f"version {models.version} fits every detector")
