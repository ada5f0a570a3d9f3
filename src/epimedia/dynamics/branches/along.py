"""The equilibria of a sheet along a line, as a curve to follow."""

import numpy as np

from epimedia.dynamics.branches.sheet import Rest, Sheet
from epimedia.dynamics.continuation.curve import Curve, Station
from epimedia.dynamics.continuation.ends import End
from epimedia.dynamics.continuation.line import Line
from epimedia.engine.solve import Array


class Equilibria(Curve[Rest]):
    def __init__(self, sheet: Sheet, line: Line) -> None:
        self.sheet, self.line, self.box = sheet, line, line.box
        self._columns = np.array([*range(sheet.size), sheet.size + line.axis])

    def linearised(self, u: Array) -> Rest:
        parameters = self.line.through.copy()
        parameters[self.line.axis] = u[-1]
        rest = self.sheet.at(u[:-1], parameters)
        if len(parameters) > 1:
            rest.jacobian = rest.jacobian[:, self._columns]
        return rest

    def scale(self, u: Array) -> Array:
        return np.concatenate([self.sheet.scale(u[:-1]), self.line.scale(u[-1:])])

    def margins(self, local: Rest) -> dict[End, float]:
        return local.margins

    def is_solved(self, local: Rest) -> bool:
        return local.is_solved

    def runs_off(self, station: Station[Rest]) -> bool:
        return station.local.runs_off(station.direction)

    def watched(self, local: Rest) -> Array:
        return local.growth
