"""The import paths of earlier releases. A move or a new name gets a line in the table, and programs go on working."""

import importlib
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any


class _Now:
    """The modules that a module's names have gone to, and the new name of each that has one."""

    def __init__(self, *homes: str, **renamed: str) -> None:
        self.homes, self.renamed = homes, renamed


_FORMER = {
    "ionocast.formats.bias_files": _Now("ionocast.files.reading", "ionocast.formats.bias_pairs"),
    "ionocast.formats.files": _Now("ionocast.files.opening", "ionocast.formats.content", Kind="FileKind"),
    "ionocast.formats.ionex": _Now("ionocast.files.reading"),
    "ionocast.formats.navigation_writer": _Now("ionocast.formats.rinex.navigation_writer"),
    "ionocast.formats.ntrip": _Now("ionocast.formats.ntrip.caster"),
    "ionocast.formats.ntrip_reply": _Now(
        "ionocast.formats.ntrip.client",
        "ionocast.formats.ntrip.source_table",
        RefusedError="CasterRefusedError",
        Reply="CasterReply",
        Source="SourceTableEntry",
    ),
    "ionocast.formats.orbit_files": _Now("ionocast.files.orbits"),
    "ionocast.formats.product_files": _Now("ionocast.files.products", "ionocast.files.writing"),
    "ionocast.formats.recordings": _Now("ionocast.files.recordings", "ionocast.files.heads"),
    "ionocast.formats.rinex_header": _Now("ionocast.formats.rinex.header"),
    "ionocast.formats.rinex_navigation": _Now("ionocast.formats.rinex.navigation"),
    "ionocast.formats.rinex_observations": _Now("ionocast.formats.rinex.observations", "ionocast.files.reading"),
    "ionocast.formats.rinex_values": _Now("ionocast.formats.rinex.values"),
    "ionocast.formats.rinex_writer": _Now("ionocast.formats.rinex.observation_writer"),
    "ionocast.formats.sbas_frames": _Now("ionocast.formats.sbas.frames"),
    "ionocast.formats.sbas_logs": _Now("ionocast.formats.sbas.logs", "ionocast.files.reading"),
    "ionocast.formats.sbas_receiver": _Now("ionocast.formats.sbas.receiver"),
    "ionocast.formats.ssr_vtec": _Now("ionocast.formats.rtcm.vtec"),
    "ionocast.formats.summary": _Now("ionocast.files.summary"),
    "ionocast.formats.unpacking": _Now("ionocast.files.unpacking"),
    "ionocast.gnss.geodesy": _Now(local_axes="local_frames"),
    "ionocast.gnss.ranging": _Now("ionocast.gnss.geodesy"),
    "ionocast.integrity.availability": _Now("ionocast.monitoring.availability"),
    "ionocast.integrity.events": _Now("ionocast.monitoring.events"),
    "ionocast.integrity.faults": _Now("ionocast.integrity.bias_jumps"),
    "ionocast.integrity.run_report": _Now("ionocast.monitoring.run_report"),
    "ionocast.integrity.scene": _Now("ionocast.monitoring.scene"),
    "ionocast.integrity.scoring": _Now("ionocast.monitoring.scoring"),
    "ionocast.integrity.statistics": _Now("ionocast.monitoring.statistics"),
    "ionocast.integrity.status": _Now("ionocast.monitoring.status"),
    "ionocast.integrity.summary": _Now("ionocast.monitoring.summary"),
    "ionocast.integrity.tally": _Now("ionocast.monitoring.tally"),
    "ionocast.model.bias_keys": _Now(Kind="StateKind"),
    "ionocast.network.health": _Now("ionocast.monitoring.station_health"),
    "ionocast.pipeline": _Now("ionocast.pipeline.state", Checkpoint="PipelineState"),
    "ionocast.research.arcs": _Now(Tracked="TrackedNetwork"),
    "ionocast.store": _Now(FEED_LEASE="REPLAY_LEASE"),
    "ionocast.store.keys": _Now(Keys="KeyNames", Part="StoreSection"),
    "ionocast.store.store": _Now(FEED_LEASE="REPLAY_LEASE"),
    "ionocast.user.cells": _Now("ionocast.sbas.cells"),
    "ionocast.user.interpolation": _Now("ionocast.sbas.cells"),
    "ionocast.user.position_correction": _Now(Receiver="ReceiverSettings"),
    "ionocast.user.positioning": _Now("ionocast.user.least_squares"),
    "ionocast.user.single_ray": _Now("ionocast.user.interpolation"),
    "ionocast_cli.outputs": _Now("ionocast.files.writing"),
    "ionocast_cli.processing": _Now("ionocast.jobs.process", process="write_run"),
    "ionocast_client.receiver": _Now(Receiver="LocalCorrector", Word="LastHeard"),
    "ionocast_service.access": _Now("ionocast_service.guards.access", Keys="ApiKeys"),
    "ionocast_service.caster": _Now("ionocast_service.streaming.caster"),
    "ionocast_service.connections": _Now("ionocast_service.guards.connections"),
    "ionocast_service.feed": _Now("ionocast_service.grid_cache", Feed="GridCache"),
    "ionocast_service.gate": _Now("ionocast_service.guards.gate"),
    "ionocast_service.position_domain": _Now("ionocast_service.replies"),
    "ionocast_service.subscription": _Now("ionocast_service.streaming.subscription"),
    "ionocast_service.vtec_mounts": _Now("ionocast_service.streaming.vtec_mounts"),
    "ionocast_workers.estimator.worker": _Now(Estimator="EstimatorWorker"),
    "ionocast_workers.feed": _Now("ionocast_workers.replay"),
    "ionocast_workers.feed.observations": _Now(
        "ionocast_workers.replay.observations", feed_observations="replay_observations"
    ),
    "ionocast_workers.feed.pace": _Now(
        "ionocast_workers.replay.pace", FeedStoppedError="ReplayStoppedError", open_feed="open_replay"
    ),
    "ionocast_workers.feed.rays": _Now("ionocast_workers.replay.rays", feed_rays="replay_rays"),
    "ionocast_workers.ingest.station": _Now(Tracked="TrackedBatch", StationFeed="StationStream"),
    "ionocast_workers.running": _Now(Patience="StoreRetry"),
}


class _Loader:
    """Loads the module if it is still there, and has it look up the names that it lacks in their new homes."""

    def __init__(self, own: Any) -> None:
        self._own = own

    def __getattr__(self, name: str) -> Any:
        return getattr(self._own, name)  # such as the source, for a traceback

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        if self._own:
            self._own.exec_module(module)
        now = _FORMER[module.__name__]

        def names() -> dict[str, object]:
            found: dict[str, object] = {}
            for home in reversed((module, *map(importlib.import_module, now.homes))):
                found |= {name: thing for name, thing in vars(home).items() if not name.startswith("__")}
            return found | {old: found[new] for old, new in now.renamed.items()}

        def look_up(name: str) -> object:
            if name == "__all__":
                return [one for one in names() if not one.startswith("_")]
            if name.startswith("__") or name not in (found := names()):
                raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
            return found[name]

        vars(module)["__getattr__"] = look_up


class _Finder:
    @staticmethod
    def find_spec(name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name not in _FORMER:
            return None
        spec = PathFinder.find_spec(name, path)
        if not (spec and spec.origin):  # with no origin, it is a folder that holds only an old __pycache__
            spec = ModuleSpec(name, None, is_package=any(other.startswith(f"{name}.") for other in _FORMER))
        spec.loader = _Loader(spec.loader)  # type: ignore[assignment]
        return spec


def install() -> None:
    """Resolve the table's paths from now on."""
    sys.meta_path.insert(0, _Finder())
