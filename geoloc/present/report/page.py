"""Put the report together."""

from __future__ import annotations

import datetime as dt
import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import geoloc
from geoloc.model.plan import verdict_of
from geoloc.present.context import Context
from geoloc.present.maps import plan_map
from geoloc.present.pages import render
from geoloc.present.publish import publish
from geoloc.present.report import sections
from geoloc.present.report.answer import Answer
from geoloc.present.report.futures import future_sections
from geoloc.present.report.parts import Column, Section, Table, frame_table
from geoloc.present.report.places import Places
from geoloc.present.report.tradeoffs import compromise_sections, tradeoff_sections
from geoloc.present.scene import Scene, roads_of
from geoloc.present.summary import all_warnings
from geoloc.present.wording import count, number

if TYPE_CHECKING:
    from geoloc.model import Plan

_OSM_INPUT = re.compile(r"\.(pbf|osm(\.\w+)?)$|^OpenStreetMap", re.IGNORECASE)


def write_report(
    plan: Plan, path: str | os.PathLike[str], *, surface: Any = None, network: Any = None
) -> None:
    """Write a plan's report: one HTML file that needs no network."""
    file = Path(path).expanduser().resolve()
    context = Context(surface=surface, roads=roads_of(network))
    page = report_html(Scene(plan), context)

    def build(folder: Path, earlier: Path | None) -> list[str]:
        (folder / file.name).write_text(page, encoding="utf-8")
        return []

    publish(file.parent, build)


def report_html(scene: Scene, context: Context) -> str:
    plan, places = scene.plan, Places(scene, context.roads)
    answer = Answer(scene, places)
    body = [sections.sites_section(scene, places, answer.noun, answer.travels)]
    if answer.travels:
        body = [sections.travel_section(scene, answer.noun), *body, sections.equity_section(scene)]
    body[:0] = future_sections(scene, answer.noun)
    if context.surface is not None or context.weights is not None:
        body.append(sections.criteria_section(scene, context))
    body += compromise_sections(plan)
    body += tradeoff_sections(plan, context.titled_tradeoffs())
    if context.tables:
        tables = [frame_table(table, title) for title, table in context.tables.items()]
        body.append(Section("tables", "Further results", parts=tables))
    straight = "straight" in context.cost_source or bool(plan.details.get("straight"))
    measured = f"Travel is measured {context.cost_source.rstrip('.')}."
    drawn = (
        plan_map(scene, surface=context.surface, roads=context.roads) if scene.drawable else None
    )
    closing = plan.closed and not plan.selected
    checksums = [str(checksum)[:12] for checksum in context.inputs.values()]
    return render(
        "report.html",
        title=context.name
        or ("Which sites should close" if closing else "Where the new sites should go"),
        answer=answer.sentences(),
        figures=answer.figures(),
        straight=straight and answer.travels,
        measured=measured if context.cost_source and answer.travels and not straight else "",
        map=drawn and drawn._fragment(),
        sections=body,
        warnings=all_warnings(plan, context),
        method=_method(scene),
        inputs=Table([Column("Input", list(context.inputs)), Column("SHA-256 begins", checksums)]),
        credits=_credits(context),
        version=geoloc.__version__,
        date=dt.date.today().isoformat(),
    )


def _credits(context: Context) -> list[str]:
    """The study's credits, and the one that OpenStreetMap's licence asks for if it is missing."""
    credits = list(context.credits)
    from_osm = any(_OSM_INPUT.search(name) for name in context.inputs)
    if from_osm and not any("openstreetmap" in credit.casefold() for credit in credits):
        credits.append("Map data © OpenStreetMap contributors (ODbL).")
    return credits


def _method(scene: Scene) -> Table:
    plan = scene.plan
    facts = {
        "Model": plan.description,
        "Value": f"{plan.value:,.10g}",
        "Proven bound": "none" if plan.bound is None else f"{plan.bound:,.10g}",
        "Status": verdict_of(plan),
        "Solved by": f"{plan.method}, in {number(round(plan.seconds, 2))} s",
        "Candidates": count(len(scene.candidates), "site"),
    }
    if phases := plan.details.get("phases"):
        bound = "no bound" if phases["bound"] is None else f"bound {phases['bound']:,.10g}"
        facts["All phases"] = f"{phases['value']:,.10g}; {bound}; {phases['status']}"
    if len(plan.allocation):
        total, name = number(plan.allocation["weight"].sum()), plan.details.get("weight")
        facts["Demand"] = count(len(plan.allocation), "block") + f"; {name} {total}" * bool(name)
    return Table([Column("Method", list(facts)), Column("", list(facts.values()))])
