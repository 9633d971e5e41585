"""Reading the answer off a run's state."""

import math
from dataclasses import replace

import numpy as np

from ..algorithms.dominance import non_dominated
from ..evaluation.curve import Curve
from ..evaluation.objective import Objective
from ..evaluation.programs.command import Command
from ..islands.plan import Plan
from ..problem.descriptions import as_cells
from ..problem.space import Point, Points, Space
from ..results import levels
from ..results.endings import ENDINGS, UNENDED
from ..results.fit import fit_errors
from ..results.history import Table
from ..results.lineage import lineage
from ..results.migration_log import Naming
from ..results.result import RunResult
from ..results.tables import (
    CRASH,
    DESIGNS,
    design_tables,
    evaluation_table,
    known_table,
    timeline_tables,
    versions_table,
)
from ..search import noise as estimates
from ..search.archipelago import Archipelago
from ..search.noisy_front import EstimatedFront, estimate_front
from ..support import Plain
from ..trials.evaluations import Details, Evaluations
from ..trials.ledger import Ledger
from ..uncertainty.campaign import Findings
from ..uncertainty.tolerances import yields
from .state import RunState

NICHE_RADIUS = 0.01  # in box diagonals: closer points count as one optimum


def answer(state: RunState, archipelago: Archipelago) -> tuple[Point | Points, float | np.ndarray, float]:
    """x, fun and violation, in the user's terms."""
    problem, (x, best) = state.plan.problem, archipelago.best
    if problem.objectives == 1:
        return problem.space.decode(x), problem.sign * float(best.value), float(best.violation)
    x, scores = archipelago.everything()
    if state.front:
        x, found = state.front.chosen(x, scores)
        return problem.space.decode_rows(x), found[:, 1:], float(found[0, 0] if len(found) else best.violation)
    front = non_dominated(scores.array) if best.value < math.inf else np.empty(0, int)
    return problem.space.decode_rows(x[front]), scores.values[front], float(best.violation)


def result(state: RunState, stop: str, with_evaluations: bool) -> RunResult:
    archipelago, clock, plan, sign = state.with_ahead(), state.clock, state.plan, state.plan.problem.sign
    x, fun, violation = answer(state, archipelago)
    best, estimated = archipelago.best, _estimate(state)
    if estimated:
        found, made = estimated
        best = made.x[found.rows[0]], made.scores[found.rows[0]]
        x, fun, violation = plan.problem.space.decode(best[0]), sign * found.value, found.violation()
    findings = _findings(state, stop, best[0])
    if chosen := findings.answer:
        best = chosen.x[0], chosen.scores[0]
        x, fun, violation = plan.problem.space.decode(best[0]), sign * float(best[1].value), float(best[1].violation)
    if front := _estimated_front(state):
        x, fun, violation = plan.problem.space.decode_rows(front.x), front.values, front.violation
    now = archipelago.epoch(nit := state.pacing.iterations(archipelago), clock.elapsed)
    history, island_history = state.history.tables(now, sign, state.ledger.own() if state.ledger.forgotten else None)
    archipelago = state.without_forgotten(archipelago)
    nfail = int(archipelago.counters.nfail.sum())
    tables = {"history": history, "island_history": island_history, "islands": _islands(plan, archipelago)}
    tables |= _migration_tables(state, archipelago, history) | {"optima": _optima(plan, archipelago)}
    remarks: list[str] = []
    if plan.problem.objectives == 1:
        details = _mean_details(found, made) if estimated else state.ledger.details_at(*best)
        if details is None and plan.problem.compilable and best[1].value < math.inf:  # kernels keep only their sum
            details = Objective(plan.problem).details(best[0], None)
        tables |= design_tables(details)
        if plan.problem.residuals:
            fitted, remarks = _fit(state, best[0], details)
            tables |= fitted
    if fidelity := plan.problem.fidelity:
        tables["levels"] = _levels(state)
        remarks += [*levels.remarks(fidelity, tables["levels"]), *cost_doubts(state)]
    tables, remarks = tables | findings.tables, [*remarks, *findings.remarks, *findings.doubts]
    if stop == "max_time":
        remarks = [remark.replace("raise max_evals", "raise max_time") for remark in remarks]
    if chosen:
        tables["optima"] = {name: column[:0] for name, column in tables["optima"].items()}
    message = _message(state, archipelago, stop, violation, nfail)
    message += "".join(f" {remark[0].upper()}{remark[1:]}." for remark in remarks)
    if estimated:
        tables["estimate"] = {"standard_error": np.array([found.error]), "repeats": np.array([found.repeats])}
        tables["optima"] = {name: column[:0] for name, column in tables["optima"].items()}
        basis = f"{found.repeats} further evaluations at x" if found.repeats else "the evaluations nearest to x"
        message += f" fun is the mean of {basis}, with a standard error of {found.error:.2g}."
        if found.g_errors.any():
            message += f" The noisy constraints are means too, with errors of up to {found.g_errors.max():.2g}."
    if front:
        tables["front_errors"] = {f"fun{i}": errors for i, errors in enumerate(front.errors.T)}
        message += " fun is what models of the noisy values expect at each x; standard_error has their errors."
    if with_evaluations and state.setup.most_listed:
        tables |= {"evaluations": evaluations_table(state), **timeline_tables(state.ledger.own())}
    if stop == "error" and state.crash:
        tables[CRASH] = {"text": np.array([state.crash])}
    if with_evaluations and state.known:
        tables["known"] = known_table(state.known, plan.problem.space.decode_rows(state.known.x), sign)
    if with_evaluations and state.versions:
        tables["versions"] = versions_table(state.versions)
    times = {"startup": clock.startup, "run": clock.elapsed, "evaluating": clock.evaluating, "driver": clock.driver}
    return RunResult(
        x=x,
        fun=fun,
        nfev=archipelago.nfev,
        nit=nit,
        success=violation == 0 and stop not in UNENDED and not findings.doubts,
        message=message,
        seed=plan.seed,
        stop=stop,
        violation=violation,
        nfail=nfail,
        recoveries=state.losses.recoveries,
        redone=state.losses.redone,
        history_stride=state.history.stride,
        times={**times, "barrier": state.losses.waited},
        setup=state.setup.identity(plan.stage) | state.setup.circumstances,
        tables=tables,
    )


def _findings(state: RunState, stop: str, best: np.ndarray) -> Findings:
    """Of the run's campaign, or of the parts that it was given to evaluate."""
    if state.rounds:
        return state.rounds.findings(ended=stop not in UNENDED)
    if state.plan.problem.space.spreads and DESIGNS in state.setup.circumstances:
        return yields.of_list(state.plan.problem, state.ledger.listed(), best)
    return Findings()


def _levels(state: RunState) -> Table:
    assert state.plan.problem.fidelity
    standings = state.levels.schedule.standings if state.levels else {}
    judged = {depth: (standing.agreement, standing.dropped) for depth, standing in standings.items()}
    return levels.levels_table(state.plan.problem.fidelity, state.ledger.listed(), judged)


def cost_doubts(state: RunState) -> list[str]:
    """Between `ask` and `tell` lies more than the evaluation, so that time is not judged."""
    fidelity = None if state.setup.ask_tell else state.plan.problem.fidelity
    return levels.cost_doubts(fidelity, _levels(state)) if fidelity else []


def _migration_tables(state: RunState, archipelago: Archipelago, history: Table) -> dict[str, Table]:
    log, plan, leader = state.migrations, state.plan, archipelago.leader
    heritage, value = archipelago.counters.best_heritage.item(leader), archipelago.best_scores.value.item(leader)
    naming = Naming(np.array(state.router.names, str), plan.problem.sign, history)
    return log.tables(naming) | {"lineage": lineage(log, naming, plan.labels, leader, heritage, value)}


def _fit(state: RunState, x: np.ndarray, details: Details | None) -> tuple[dict[str, Table], list[str]]:
    """A fit's tables, and what there is to say of its errors."""
    fun, remarks = state.plan.problem.fun, list[str]()
    if state.rounds:  # The errors are the sample's.
        tables = {} if not details or details.residuals is None else {"residuals": {"value": details.residuals}}
    else:
        made = Evaluations.joined([state.known or state.ledger.known(), state.ledger.listed()])
        made = made[np.flatnonzero(~made.scores.unranked)]
        tables, remarks = fit_errors(state.plan, made, x, details, isinstance(fun, Curve) and fun.absolute_sigma)
    if "residuals" in tables and (isinstance(fun, Curve) or (isinstance(fun, Command) and fun.data)):
        compared = fun.compared(tables["residuals"]["value"])
        tables["compared"] = {name: np.array(column) for name, column in compared.items()}
    if remarks:
        tables["remarks"] = {"text": np.array(remarks)}
    return tables, remarks


def evaluations_table(state: RunState, first: int | None = None) -> Table:
    """All in the run's order; or from row `first` on, as they came."""
    rows, problem = state.ledger.listed() if first is None else state.ledger.latest(first), state.plan.problem
    return evaluation_table(rows, problem.space.decode_rows(rows.x), problem.sign, DESIGNS in state.setup.circumstances)


def _all_draws(state: RunState) -> tuple[Evaluations, tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """The known points and then the run's own, and the same as points, scores and g."""
    made = Evaluations.joined([state.known, state.ledger.listed()]) if state.known else state.ledger.listed()
    in_order = Ledger(state.plan.problem.space.dim, state.plan.problem.objectives, [made])
    for key in made.keys():  # noqa: SIM118 (it is no dict)
        in_order.show(key)
    return made, in_order.training_data()


def _estimate(state: RunState) -> tuple[estimates.Estimate, Evaluations] | None:
    """The answer of a noisy run with one objective, and the evaluations that its row refers to."""
    if not state.plan.noisy or state.front:
        return None
    (made, draws), final = _all_draws(state), estimates.closing(state.pacing.most_evals)[1]
    final *= len(made) - len(state.known or ()) >= final
    found = estimates.estimate(estimates.Draws.of(*draws), state.plan.problem.space, final)
    return (found, made) if found else None


def _estimated_front(state: RunState) -> EstimatedFront | None:
    if not (state.plan.noisy and state.front):
        return None
    return estimate_front(*_all_draws(state)[1], state.plan.problem.space, state.front.size)


def _mean_details(estimate: estimates.Estimate, made: Evaluations) -> Details | None:
    """The constraints as they were judged, and the numbers among the information, by their means too."""
    draws = [details for row in estimate.rows if (details := made.details[row])]
    if not draws or draws[0] is not made.details[estimate.rows[0]]:
        return None

    def means(tables: list[dict[str, Plain]]) -> dict[str, Plain]:
        columns = {name: [table.get(name) for table in tables] for name in tables[0]}
        numeric = (name for name, cells in columns.items() if set(map(type, cells)) == {float} and len(set(cells)) > 1)
        return tables[0] | {name: float(np.mean(np.array(columns[name]))) for name in numeric}

    # Neighbours say nothing of a constraint that is free of noise.
    draws = draws if estimate.repeats or estimate.g_errors.any() else draws[:1]
    g, h, info = (
        means([getattr(details, part) for details in draws]) for part in ("constraints", "equalities", "info")
    )
    whole = [details.residuals for details in draws if details.residuals is not None]
    return replace(
        draws[0], constraints=g, equalities=h, info=info, residuals=np.mean(whole, axis=0) if whole else None
    )


def _message(state: RunState, archipelago: Archipelago, stop: str, violation: float, nfail: int) -> str:
    notes, nfev, (x, best) = [ENDINGS[stop]], archipelago.nfev, archipelago.best
    if state.plan.target is not None and stop in (
        "max_evals",
        "max_cost",
        "max_iter",
        "max_time",
        "stalled",
        "exhausted",
    ):
        notes.append("the target was not reached")
    if (fidelity := state.plan.problem.fidelity) and best.value == math.inf and nfail < nfev:
        notes.append(
            f"there is no answer, as no evaluation at the finest level, {fidelity.label(0)}, has given a value"
        )
    elif best.value == math.inf and (best.violation == math.inf or nfail == nfev > 0):
        notes.append(
            f"no finite value was found: all {nfail} points failed (NaN, inf or an error)"
            if nfev
            else "nothing was evaluated"
        )
    elif violation > 0:
        notes.append(f"no feasible point was found, and x is the least violating ({violation:.3g})")
    if nfail and nfail < nfev:
        notes.append(f"{nfail} of {nfev} points failed (NaN, inf or an error)")
    if forgotten := len(state.ledger.forgotten):
        notes.append(f"it does without {forgotten:,} forgotten evaluation{'s' * (forgotten > 1)}")
    if gap := state.gap_in_constraints:
        notes.append(gap)
    single = state.plan.problem.objectives == 1 and not (state.plan.noisy or state.plan.problem.space.spreads)
    if state.known and single and best.value < math.inf and (state.known.x == x).all(axis=1).any():
        notes.append("the best point is one of the known ones")
    if state.history.stride > 1:
        notes.append(f"the history is thinned to one epoch in {state.history.stride}")
    if state.setup.most_listed and state.ledger.count - forgotten < nfev:
        notes.append(f"only {state.ledger.count:,} of the evaluations are recorded")
    return "; ".join([*notes, *state.notes]) + "."


def _islands(plan: Plan, archipelago: Archipelago) -> Table:
    return {
        "island": np.arange(len(archipelago)),
        "algorithm": np.array(plan.labels[: plan.islands]),
        **(
            {"level": np.array([f.level(plan.depth(i)) for i in range(len(archipelago))], object)}
            if (f := plan.problem.fidelity)
            else {}
        ),
        "nfev": archipelago.counters.nfev.copy(),
        "fun": plan.problem.sign * archipelago.best_scores.value,
        "violation": archipelago.best_scores.violation.copy(),
        "diversity": archipelago.diversity.copy(),
        "restarts": archipelago.counters.restarts.copy(),
        "seconds": archipelago.seconds.copy(),
    }


def _optima(plan: Plan, archipelago: Archipelago) -> Table:
    problem = plan.problem
    x, scores = archipelago.best_x[[archipelago.leader]], archipelago.best_scores[[archipelago.leader]]
    if any(algorithm.niching for algorithm in plan.algorithms):
        x, scores = archipelago.everything()
    usable = np.flatnonzero((scores.violation == 0) & (problem.objectives == 1))
    rows = distinct(x, usable[np.argsort(scores.value[usable], kind="stable")], problem.space)
    points = problem.space.decode_rows(x[rows])
    columns = points if isinstance(points, dict) else {f"x{j}": column for j, column in enumerate(points.T)}
    return {
        **{"x_fun" if name == "fun" else name: as_cells(c) for name, c in columns.items()},
        "fun": problem.sign * scores.value[rows],
    }


def distinct(x: np.ndarray, ranked: np.ndarray, space: Space) -> np.ndarray:
    """Of the `ranked` rows, those unusually far from any better row: the rest are on their way to one."""
    width = (space.high - space.low).astype(float)
    points = x[ranked] / np.where(width > 0, width, 1.0) / math.sqrt(space.dim)
    gaps = np.array([np.linalg.norm(points[:i] - p, axis=1).min(initial=math.inf) for i, p in enumerate(points)])
    return ranked[gaps > max(NICHE_RADIUS, 3 * np.median(gaps[1:]))] if len(gaps) > 1 else ranked
