"""A whole missingness model: its parts, their rows, and drawing who misses what."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from mnarflow.config.spec import MissingnessSpec
from mnarflow.core.errors import InputError, located, suggestion
from mnarflow.core.types import Bools, Floats, Ints
from mnarflow.data.panel import Panel
from mnarflow.model.missingness.at_risk import at_risk, at_risk_of_reason
from mnarflow.model.missingness.coefficient_priors import add_coefficients
from mnarflow.model.missingness.part import Part
from mnarflow.model.missingness.reasons import STAYED, causes, reason_notes
from mnarflow.model.missingness.rows import KNOWN, Entries, Rows, term_value
from mnarflow.model.parameters import Parameters, StatedPriors

_EVENTS = {"dropout": "dropped out", "intermittent": "left a gap", "sequential": "was missing"}


class Missingness:
    """A missingness model. With `keep_all`, its coefficients depend on the schedule alone."""

    def __init__(
        self,
        spec: MissingnessSpec,
        panel: Panel,
        parameters: Parameters,
        effect_scale: float,
        keep_all: bool = False,
    ) -> None:
        self.spec, self.panel, self.parameters = spec, panel, parameters
        self.notes: list[str] = []
        self.parts: list[Part] = []
        self._entries: dict[tuple[int, int], Entries] = {}
        place = f"missingness.{spec.name}"
        if spec.sequential is not None and len(spec.formulas) > 1:
            raise InputError(
                f"{place}: `sequential` models every missed visit, so `dropout` or `intermittent` "
                "beside it would count some twice. Keep one or the other."
            )
        stated = StatedPriors(spec.priors, f"{place}.priors")
        if spec.reasons:
            with located(f"{place}.dropout"):
                cause = causes(panel, spec.reasons)
            self.notes += reason_notes(panel, spec.reasons, cause)
        # The reasons' parts come first, so a part's place is also its reason's.
        for k, (name, text) in enumerate(spec.formulas.items()):
            if k < len(spec.reasons):
                risk = at_risk_of_reason(k, cause, ~panel.observed)
            else:
                risk = at_risk(name, ~panel.observed)
            with located(f"{place}.{name}"):
                visits = self._visits(name, *risk)
                part = Part(name, text, panel, risk, visits, spec.by_visit, keep_all)
            add_coefficients(part, parameters, stated, effect_scale)
            self.parts.append(part)
            self.notes += part.notes
        stated.refuse_unknown()

    def _visits(self, part: str, rows: Bools, events: Bools) -> Bools:
        labels = np.array(self.panel.visits)
        did = _EVENTS.get(part) or f"dropped out for the reason {part.removeprefix('dropout')}"
        happened = events.sum(axis=0) > 0
        if self.spec.at_visits is None:
            if not happened.any():
                self.notes.append(f"Nobody {did}, so the {part} model has no rows.")
            elif (quiet := rows.any(axis=0) & ~happened).any():
                self.notes.append(
                    f"Nobody {did} at visit {', '.join(labels[quiet])}, so the {part} "
                    "model has no rows there."
                )
            return happened
        for label in self.spec.at_visits:
            if label not in self.panel.visits:
                raise InputError(
                    f"at_visits has '{label}', which is not a visit. "
                    f"{suggestion(label, self.panel.visits)}"
                )
        listed = np.isin(labels, self.spec.at_visits)
        if part == "intermittent":
            listed[-1] = False
        if (happened & ~listed).any():
            self.notes.append(
                f"Someone {did} at visit {', '.join(labels[happened & ~listed])}, which "
                "at_visits leaves out, so that is taken as ignorable."
            )
        return listed

    @cached_property
    def rows(self) -> Rows:
        """The at-risk rows of every part, in the data as they were observed."""
        panel, pieces, first = self.panel, [], 0
        slots = np.column_stack([panel.y, np.full(len(panel.y), np.nan)])
        if not self.parts:
            return Rows.none(panel.y.shape, len(self.parameters))
        for part in self.parts:
            for coefficient in part.coefficients:
                entries = part.entries(coefficient, part.subject, part.visit, ~panel.observed)
                entries = entries.knowing(slots[part.subject[entries.row], entries.slot])
                pieces.append(replace(entries, row=entries.row + first))
            first += part.subject.size
        return Rows.build(
            panel.y.shape,
            len(self.parameters),
            np.concatenate([part.subject for part in self.parts]),
            np.concatenate([part.visit for part in self.parts]),
            np.concatenate([2.0 * part.event - 1 for part in self.parts]),
            Entries.join(pieces),
        )

    @property
    def modelled_events(self) -> list[Any]:
        """What it is a model of. Two can be compared only if they agree in this."""
        return [[part.name, part.visits.tolist()] for part in self.parts]

    @property
    def mnar_positions(self) -> list[int]:
        """Where the coefficients of the unrecorded outcome, or of the subject effect, are."""
        return [
            coefficient.position
            for part in self.parts
            for coefficient in part.coefficients
            if part.is_latent(coefficient.column)
        ]

    @property
    def unobserved_positions(self) -> list[int]:
        """Where the coefficients are that multiply any unobserved value, an earlier one too."""
        return np.unique(self.rows.latent.coefficient).tolist()

    @property
    def uses_subject_effect(self) -> bool:
        return any(term and not term.lags for part in self.parts for term in part.value_terms)

    @property
    def can_simulate(self) -> bool:
        """Whether dropout ignores earlier gaps, as it must, since a simulation draws gaps last."""
        return not any(part.kind == "dropout" and any(part.mask_terms) for part in self.parts)

    def draw_missing(self, values: Floats, slots: Floats, uniforms: Floats) -> Bools:
        """Which visits are missed, given complete `slots` and `uniforms` (2, subject, visit)."""
        return self.draw_with_causes(values, slots, uniforms)[0]

    def draw_with_causes(
        self, values: Floats, slots: Floats, uniforms: Floats
    ) -> tuple[Bools, Ints]:
        """Which visits are missed, and the place of the part by which each subject dropped out."""
        if not self.can_simulate:
            raise InputError(
                f"missingness.{self.spec.name}.dropout: n_missed and missed(k) cannot be simulated "
                "in a dropout model. Use them in `intermittent` or `sequential`."
            )
        missing = np.zeros(self.panel.y.shape, bool)
        left = missing.copy()
        cause, so_far = np.full(len(missing), STAYED), np.zeros(missing.shape)
        for place, part in enumerate(self.parts):
            for visit in np.flatnonzero(part.visits).tolist():
                chance = special.expit(self._predictor(part, visit, values, slots, missing))
                if part.kind == "dropout":
                    # The reasons share one uniform: each takes its chance of what the earlier left.
                    so_far[:, visit] += (1 - so_far[:, visit]) * chance
                    event = (uniforms[1, :, visit] < so_far[:, visit]) & ~left[:, visit]
                    left[event, visit:] = missing[event, visit:] = True
                    cause[event] = place
                else:
                    event = uniforms[0, :, visit] < chance
                    stays = part.name == "sequential" or ~left[:, visit + 1]
                    missing[:, visit] |= event & stays
        return missing, cause

    def _predictor(
        self, part: Part, visit: int, values: Floats, slots: Floats, missing: Bools
    ) -> Floats:
        everyone = np.arange(len(slots))
        predictor = np.zeros(everyone.size)
        for coefficient in part.coefficients:
            if visit in coefficient.visits:
                key = (coefficient.position, visit)
                if key not in self._entries or part.mask_terms[coefficient.column]:
                    self._entries[key] = part.entries(
                        coefficient, everyone, everyone * 0 + visit, missing
                    )
                entries = self._entries[key]
                term = term_value(entries.function, slots[entries.row, entries.slot], entries.knot)
                terms = entries.weight * np.where(entries.slot == KNOWN, 1.0, term)
                column = np.bincount(entries.row, terms, minlength=everyone.size)
                predictor += values[coefficient.position] * column
        return predictor

    def equations(self) -> list[str]:
        events = {
            "dropout": "drops out at visit t | still in the trial",
            "intermittent": "misses visit t | seen again later",
            "sequential": "misses visit t",
        }
        for k, reason in enumerate(self.spec.reasons):
            given = "still in the trial"
            if k > 0:
                given += ", and not leaving for a reason above"
            events[f"dropout[{reason}]"] = f"drops out at visit t, reason: {reason} | {given}"
        each = ", with coefficients for each visit" if self.spec.by_visit else ""
        return [
            f"logit P({events[name]}) ~ {text}{each}" for name, text in self.spec.formulas.items()
        ] or ["Missingness is ignorable: it has no model."]
