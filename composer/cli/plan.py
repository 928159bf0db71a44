from typing import Any

import click

from composer.cli import options


@click.command("plan")
@options.problem
@options.running
@options.routing
@options.as_json
@options.reading
def command(**given: Any) -> None:
    """List the routes that apply, and say why the others do not.

    It takes the arguments of solve, and runs nothing.
    """
    from composer.api.building import build_task
    from composer.api.request import read_arguments
    from composer.cli.inputs import read_inputs, solve_arguments
    from composer.cli.messages import print_json, say_notes
    from composer.model.cluster_count import cluster_range
    from composer.planning.runner import Settings
    from composer.reductions.dispatch import planned_chains

    _, task = read_inputs(given).without_gaps(
        lambda inputs: build_task(read_arguments(*solve_arguments(inputs, given))[0])
    )
    say_notes(task.notes)
    cluster_range(task.problem)
    settings = Settings(route=given["route"], base=given["base"], time_limit=given["time_limit"])
    found, chains = planned_chains(task, settings)
    routes = [
        {
            "route": chain.route,
            "factor": task.problem.reported(chain.offer.factor),
            "base": chain.base.name,
            "chain": str(chain),
            "remark": "slow at this size"
            if chain.offer.seconds > found.budget
            else "on request, or as a last resort" * chain.offer.on_request,
        }
        for chain in chains
    ]
    routes[0]["remark"] = "chosen"
    in_use = {part.name for chain in found.runnable() for part in chain.parts}
    reasons = [(c.route, c.parts[0].name, c.offer.too_large) for c in found.chains]
    reasons += [(r.part.route, r.part.name, r.reason) for r in found.refusals]
    refused = {
        name: {"route": route, "component": name, "reason": reason}
        for route, name, reason in reversed(reasons)
        if reason and name not in in_use
    }
    others = sorted(refused.values(), key=lambda entry: (entry["route"], entry["component"]))
    if given["as_json"]:
        print_json({"format": 1, "routes": routes, "not_applicable": others})
    else:
        _print(routes, others, task.problem.is_loosened)


def _print(routes: list[dict[str, Any]], others: list[dict[str, str]], is_loosened: bool) -> None:
    from composer.present.wording import aligned, number

    rows = [("route", "factor", "base", "chain", "")]
    for route in routes:
        factor = "none" if route["factor"] is None else number(route["factor"], 4)
        rows.append((route["route"], factor, route["base"], route["chain"], route["remark"]))
    click.echo("\n".join(aligned(rows, left=(0, 2, 3, 4))))
    if is_loosened:
        click.echo("\nA constraint is loosened; the factors compare with the strict problem.")
    if others:
        table = [("route", "component", "why it does not apply")]
        table += [(other["route"], other["component"], other["reason"]) for other in others]
        click.echo("\n" + "\n".join(aligned(table, left=(0, 1, 2))))
