import re

import numpy as np
import pytest

import gpytorch_alf as alf
from gpytorch_alf.diagnostics.model import ignored_priors, prior_conflicts
from gpytorch_alf.inference.target.target import Target
from gpytorch_alf.results.quantities import parameter_labels
from tests.examples import QUICK, TRAIN, OwnGP, Y, two_parameters


def test_a_fit_to_noise_warns_that_it_explains_nothing():
    data = alf.Dataset(TRAIN.inputs, np.random.default_rng(0).normal(size=len(TRAIN)))
    with pytest.warns(alf.FitWarning, match="explains nothing") as caught:
        fit = alf.fit(data, "Edn", **QUICK)
    assert not fit.diagnostics.ok
    assert caught[0].filename == __file__


def test_gpytorchs_floor_on_the_noise_is_named_when_it_binds():
    with pytest.warns(alf.FitWarning, match="rests on its lower bound, 0.0001.*noise_constraint"):
        alf.Trainer(OwnGP(y=Y / 50), **QUICK).fit()
    assert alf.Trainer(OwnGP(), **QUICK).fit().diagnostics.ok


def test_each_problem_has_its_own_warning_which_names_the_fit():
    noise = np.random.default_rng(0).normal(size=len(TRAIN))
    data = alf.Dataset(TRAIN.inputs, noise, output_name="flux")
    with pytest.warns(alf.FitWarning) as caught:
        fit = alf.fit(data, "SE", **QUICK | {"warmup": 2, "draws": 2, "sampler": "nuts"})
    assert len(fit.diagnostics.problems) > 1
    each = [f"Fit of SE on x for flux: {problem}" for problem in fit.diagnostics.problems]
    assert [str(warning.message) for warning in caught] == each


@pytest.mark.parametrize("own", [False, True])
@pytest.mark.parametrize("ending", ["lengthscale", "rate", "signal_sd", "noise_sd"])
def test_following_the_advice_replaces_the_prior(own, ending):
    model = OwnGP() if own else alf.FunctionalGP(TRAIN)

    def terms():
        posterior = Target(model)
        labels = parameter_labels(posterior.process)
        found = [t for t in posterior.terms if labels[t.parameters[0].name].endswith(ending)]
        return posterior, found, labels

    posterior, found, labels = terms()
    far = np.full((1, posterior.dimension), 200.0)
    (problem,) = prior_conflicts(posterior.process.model, found, far, labels)
    verb, code = re.search(r"(set|call) (model\..*) before", problem).groups()
    prior = alf.priors.HalfNormalPrior(77.0)
    exec(code + " = prior" * (verb == "set"), {"model": model, "prior": prior})
    assert [float(term.prior.scale) for term in terms()[1]] == [77.0]


@pytest.mark.parametrize("name", ["covar_module.outputscale", "likelihood.noise"])
def test_a_prior_that_gpytorch_would_ignore_is_pointed_out(name):
    model, prior = alf.FunctionalGP(TRAIN), alf.priors.HalfNormalSdPrior(7.0)
    module, attribute = name.split(".")
    setattr(getattr(model, module), f"{attribute}_prior", prior)
    with pytest.warns(alf.FitWarning, match=f"model.{name}_prior has no effect") as caught:
        alf.Trainer(model)
    advice = re.search(r"Call (.*) instead", str(caught[0].message))[1]
    exec(advice, {"model": model, "prior": prior})
    assert ignored_priors(model) == []
    terms = Target(model).terms
    assert [t.prior.scale for t in terms if t.parameters[0].attribute == attribute] == [7.0]


def test_a_prior_that_the_data_contradict_is_named():
    model = two_parameters()
    model.covar_module.outputscale_prior.scale.fill_(0.05)
    model.likelihood.noise = 0.05
    model.likelihood.requires_grad_(False)
    with pytest.warns(alf.FitWarning, match=r"signal_sd \(near .*\) is far in the tail"):
        alf.Trainer(model, **QUICK).fit()


@pytest.mark.parametrize(
    ("name", "label", "raw", "conflict"),
    [
        ("ADE", "noise_sd", -18.0, False),
        ("ADE", "signal_sd", np.log(3.0**2), False),
        ("ADE", "signal_sd", np.log(5.0**2), True),
        ("ADE", "x.lengthscale", np.log(0.1), True),
        ("ADE", "x.lengthscale", np.log(30.0), True),
        ("ADE", "x.location", 12.0, False),
        ("ADE", "x.rate", np.log(20.0), True),
        ("ARD", "x.lengthscale", np.log(3.0), False),
        ("ARD", "x.lengthscale", np.log(0.1), True),
        ("spline", "x.coefficients", 4.0, False),
        ("spline", "x.coefficients", 20.0, True),
    ],
)
def test_only_rare_values_count_as_in_the_tail(name, label, raw, conflict):
    posterior = Target(alf.FunctionalGP(TRAIN, name))
    labels, draws = parameter_labels(posterior.process), np.zeros((1, posterior.dimension))
    (term,) = [term for term in posterior.terms if labels[term.parameters[0].name] == label]
    draws[0, term.parameters[0].span.start] = raw
    problems = prior_conflicts(posterior.process.model, [term], draws, labels)
    assert [label in problem for problem in problems] == [True] * conflict
    if conflict and "lengthscale" in label:
        assert ("little effect" in problems[0]) == (raw > 0)
