"""The SBML Test Suite's cases, and libRoadRunner, as judges of an imported model."""

import csv

import numpy as np
import pytest
from helpers import quietly

import epimedia as em


def suite_misses(path):
    """The variables of a case that miss its expected results, by its own tolerances."""
    lines = path.with_name(f"{path.stem}-settings.txt").read_text().splitlines()
    settings = {key: value.strip() for key, _, value in (line.partition(":") for line in lines)}
    amounts, concentrations = (
        settings[key].replace(" ", "").split(",") for key in ("amount", "concentration")
    )
    header, *rows = csv.reader(path.with_name(f"{path.stem}-results.csv").read_text().splitlines())
    times, *expected = np.array([row for row in rows if row], dtype=float).T
    model = quietly(em.load, path)
    found = {**model.parameters, **quietly(em.simulate, model, times)}
    misses, species_ = [], _species(path)
    for name, column in zip(map(str.strip, header[1:]), expected, strict=True):
        power = 0
        if name in amounts or name in concentrations:
            compartment, is_amount = species_.get(name, ("", name in amounts))
            power = (name in amounts) - is_amount
        value = found.get(name, np.nan) * (found[compartment] ** power if power else 1)
        allowed = float(settings["absolute"]) + float(settings["relative"]) * abs(column)
        if not (abs(value - column) <= allowed).all():
            misses.append(name)
    return misses


def _species(path):
    """The compartment of each, and whether its symbol is an amount."""
    import libsbml

    document = libsbml.readSBML(str(path))
    model = document.getModel()
    points = [
        x.getId() for x in model.getListOfCompartments() if x.getSpatialDimensionsAsDouble() == 0
    ]
    return {
        x.getId(): (
            x.getCompartment(),
            x.getHasOnlySubstanceUnits() or x.getCompartment() in points,
        )
        for x in model.getListOfSpecies()
    }


def roadrunner_course(path, names, times):
    """(name, time), each in the unit that its symbol has."""
    import roadrunner

    species, runner = _species(path), roadrunner.RoadRunner(str(path))
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-12, 1e-18
    runner.integrator.maximum_num_steps = 10**6
    chosen = [x if species.get(x, ("", True))[1] else f"[{x}]" for x in names]
    return np.array(runner.simulate(times=list(times), selections=chosen)).T


def misfit(found, expected):
    """The largest error of each series, as a share of its peak if it has one."""
    peaks = abs(expected).max(axis=-1)
    return abs(np.array(found) - expected).max(axis=-1) / np.where(peaks > 0, peaks, 1)


def mathml(formula):
    libsbml = pytest.importorskip("libsbml")
    return libsbml.writeMathMLToString(libsbml.parseL3Formula(formula)).partition("?>")[2]


def _attributes(**given):
    shown = {True: "true", False: "false"}
    pairs = ((key, shown[x] if isinstance(x, bool) else x) for key, x in given.items())
    return " ".join(f'{key}="{x}"' for key, x in pairs if x is not None)


def _listed(name, items):
    return f"<listOf{name}>\n{text}\n</listOf{name}>" if (text := "\n".join(items)) else ""


def species(id_, amount=None, concentration=None, **flags):
    flags = dict.fromkeys(("hasOnlySubstanceUnits", "boundaryCondition", "constant"), False) | flags
    start = _attributes(initialAmount=amount, initialConcentration=concentration, **flags)
    return f'<species id="{id_}" compartment="C" {start}/>'


def rule(kind, variable, formula):
    return f"<{kind}Rule {_attributes(variable=variable or None)}>{mathml(formula)}</{kind}Rule>"


def reaction(id_, reactants, products, law, **local):
    """A stoichiometry is a number, a formula (level 2), or an id and a number (level 3)."""

    def reference(name, n):
        own, n = n if isinstance(n, tuple) else (None, n)
        if isinstance(n, str):
            inner = f"<stoichiometryMath>{mathml(n)}</stoichiometryMath>"
            return f'<speciesReference species="{name}">{inner}</speciesReference>'
        given = _attributes(id=own, species=name, stoichiometry=n, constant=not own)
        return f"<speciesReference {given}/>"

    parameters = (f'<localParameter id="{name}" value="{x}"/>' for name, x in local.items())
    return (
        f'<reaction id="{id_}" reversible="false">'
        + _listed("Reactants", map(reference, reactants, reactants.values()))
        + _listed("Products", map(reference, products, products.values()))
        + f"<kineticLaw>{mathml(law)}{_listed('LocalParameters', parameters)}</kineticLaw>"
        + "</reaction>"
    )


def event(test, priority="", delay="", early=True, persistent=True, initial=True, **changes):
    parts = {"priority": priority, "delay": delay}
    sets = (
        f'<eventAssignment variable="{name}">{mathml(x)}</eventAssignment>'
        for name, x in changes.items()
    )
    return (
        f"<event {_attributes(useValuesFromTriggerTime=early)}>"
        f"<trigger {_attributes(persistent=persistent, initialValue=initial)}>{mathml(test)}"
        f"</trigger>{''.join(f'<{tag}>{mathml(x)}</{tag}>' for tag, x in parts.items() if x)}"
        f"{_listed('EventAssignments', sets)}</event>"
    )


def sbml(level=3, size=2, attributes="", **parts):
    """The text of a file with one compartment, C."""
    written = {
        "functions": '<functionDefinition id="{}">{}</functionDefinition>',
        "initial": '<initialAssignment symbol="{}">{}</initialAssignment>',
    }
    for key, form in written.items():
        parts[key] = [form.format(name, mathml(x)) for name, x in parts.get(key, {}).items()]
    values = (
        (name, str(x).replace("nan", "NaN")) for name, x in parts.get("parameters", {}).items()
    )
    lists = {
        "FunctionDefinitions": parts["functions"],
        "Compartments": [f'<compartment id="C" size="{size}" constant="false"/>'],
        "Species": parts.get("species", ()),
        "Parameters": [f'<parameter id="{n}" value="{x}" constant="false"/>' for n, x in values],
        "InitialAssignments": parts["initial"],
        **{key.capitalize(): parts.get(key, ()) for key in ("rules", "reactions", "events")},
    }
    body = "\n".join(map(_listed, lists, lists.values()))
    if level == 2:
        body = body.replace(' constant="true"/>', "/>")
    version, path = (2, "level3/version2/core") if level == 3 else (4, "level2/version4")
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        f'<sbml xmlns="http://www.sbml.org/sbml/{path}" level="{level}" version="{version}">\n'
        f"<model {attributes}>\n{body}\n</model>\n</sbml>\n"
    )
