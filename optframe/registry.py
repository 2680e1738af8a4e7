"""Finds plugins through entry points and pluggy hooks, and keeps what they add by name."""

import functools
import threading
from collections.abc import Iterable
from dataclasses import dataclass, field
from importlib import metadata
from typing import Any, NamedTuple

import pluggy

from optframe.errors import PluginError, shown
from optframe.reserved import is_reserved, name_family

PROJECT = "optframe"
DISTRIBUTION = "optframe-quant"
SCRIPT = "registered in this process"

hookspec = pluggy.HookspecMarker(PROJECT)
hookimpl = pluggy.HookimplMarker(PROJECT)


class Hooks:
    """What a plugin module may implement, each marked with `@hookimpl`."""

    @hookspec
    def optframe_solvers(self) -> Iterable[type]:
        """Subclasses of `Solver`."""
        return ()

    @hookspec
    def optframe_payoffs(self) -> Iterable[type]:
        """Subclasses of `Payoff`."""
        return ()

    @hookspec
    def optframe_contracts(self) -> Iterable[type]:
        """Subclasses of `PackagedContract`."""
        return ()

    @hookspec
    def optframe_dynamics(self) -> Iterable[type]:
        """Subclasses of `Asset`."""
        return ()

    @hookspec
    def optframe_rates(self) -> Iterable[type]:
        """Subclasses of `Rates`, such as a `ShortRate`."""
        return ()

    @hookspec
    def optframe_surfaces(self) -> Iterable[type]:
        """Subclasses of `Surface`."""
        return ()

    @hookspec
    def optframe_laws(self) -> Iterable[object]:
        """Instances of `Law`."""
        return ()


SLOTS = ("solvers", "payoffs", "contracts", "dynamics", "rates", "surfaces", "laws")


@dataclass(frozen=True)
class Entry:
    """One thing that a plugin adds. A class has `slot` and `kind_name()`; a law, `slot` and `name`."""

    name: str
    item: Any
    source: str
    ours: bool = False
    """Whether it comes from a plugin that ships with optframe."""


@dataclass
class Registry:
    """Holds everything installed, by slot: the sort of thing that it is, such as "solvers" or "payoffs".

    A slot's hooks run at first need. One plugin's failure is noted in `failures`, and spares the others.
    """

    failures: list[str] = field(default_factory=list)
    _built_in: dict[str, dict[str, Any]] = field(default_factory=dict)
    _entries: dict[str, dict[str, Entry]] = field(default_factory=dict)
    _displaced: dict[tuple[str, str], Entry] = field(default_factory=dict)
    _ours: set[str] = field(default_factory=set)
    _manager: pluggy.PluginManager | None = None
    _sources: dict[str, str] = field(default_factory=dict)
    _lock: threading.RLock = field(default_factory=threading.RLock)

    def reserve(self, item: Any) -> None:
        """Adds one of optframe's own parts or laws."""
        self._built_in.setdefault(item.slot, {})[_name_of(item)] = item

    def find(self, slot: str, name: str) -> Any | None:
        """The item of that name. One with a reserved name is found without importing any plugin."""
        built_in = self._built_in.get(slot, {}).get(name) if is_reserved(slot, name) else None
        return built_in or self.items(slot).get(name)

    def items(self, slot: str) -> dict[str, Any]:
        """A slot's built-in and added items, by name. An added one wins where both have a name."""
        added = {name: entry.item for name, entry in self.entries(slot).items()}
        return self._built_in.get(slot, {}) | added

    def entries(self, slot: str) -> dict[str, Entry]:
        """What plugins and scripts added to a slot, by name."""
        with self._lock:
            if slot in SLOTS and slot not in self._entries:
                self._collect(slot)
            return dict(self._entries.get(slot, {}))

    def gave_way(self, slot: str) -> list[Entry]:
        """The users' entries that bear the name of a built-in item, and stand in its place."""
        built_in = self._built_in.get(slot, {})
        return [
            entry
            for name, entry in self.entries(slot).items()
            if not entry.ours and (name in built_in or (slot, name) in self._displaced)
        ]

    def register(self, item: object) -> None:
        """Adds an item from a script, after the plugins' own, so that a clash with one of those is seen."""
        slot = getattr(item, "slot", None)
        if slot not in SLOTS:
            raise PluginError(
                f"cannot register {shown(item)}: give a Solver, Payoff, Asset, Rates or Surface, or a Law"
            )
        with self._lock:
            self.entries(slot)
            self._add(slot, item, SCRIPT)

    def unregister(self, item: Any) -> None:
        """Removes an item that a script added, and restores any entry that it displaced."""
        with self._lock:
            entries = self._entries.get(item.slot, {})
            if (entry := entries.get(_name_of(item))) and entry.source == SCRIPT:
                del entries[entry.name]
                if displaced := self._displaced.pop((item.slot, entry.name), None):
                    entries[entry.name] = displaced

    def _add(self, slot: str, item: object, source: str) -> None:
        """Enters an item under its name, or raises `PluginError` if the slot is wrong or the name taken."""
        if getattr(item, "slot", None) != slot:
            raise PluginError(f"{shown(item)} does not belong among the {slot}")
        name, ours = _name_of(item), source in self._ours
        holder = self._holder(slot, name, ours)
        # A notebook cell that is run again replaces its own earlier definition.
        if holder is not None and not (holder == source == SCRIPT):
            raise PluginError(f"the name {name!r} is taken ({holder}); choose another")
        if (held := self._entries[slot].get(name)) and held.ours:
            self._displaced[slot, name] = held
        self._entries[slot][name] = Entry(name, item, source, ours)

    def _holder(self, slot: str, name: str, ours: bool) -> str | None:
        """The source that keeps a new item from having this name, or None if the name is free.

        `ours` says whether the new item ships with optframe. Our names give way unless they are reserved.
        """
        reserved = is_reserved(slot, name)
        for rival, entries in self._entries.items():
            entry = entries.get(name) if name_family(rival) == name_family(slot) else None
            if entry and (reserved or entry.ours == ours):
                return entry.source
        return "built in" if reserved and not ours else None

    def _collect(self, slot: str) -> None:
        """Fills a slot from every plugin's hook for it, and notes what goes wrong in `failures`."""
        manager = self._plugins()
        self._entries.setdefault(slot, {})
        implementations = getattr(manager.hook, f"optframe_{slot}").get_hookimpls()
        # Our own come first, whatever `tryfirst` and `trylast` ask for.
        implementations.sort(key=lambda found: self._sources[found.plugin_name] not in self._ours)
        for implementation in implementations:
            source = self._sources[implementation.plugin_name]
            try:
                offered: Any = implementation.function()
                for item in offered:
                    try:
                        self._add(slot, item, source)
                    except PluginError as problem:
                        self.failures.append(f"plugin {source}: {problem}")
            except Exception as problem:
                self.failures.append(f"plugin {source}: optframe_{slot} failed: {_described(problem)}")

    def _plugins(self) -> pluggy.PluginManager:
        """The pluggy manager. The first call imports every installed plugin."""
        if self._manager is None:
            self._manager = manager = pluggy.PluginManager(PROJECT)
            manager.add_hookspecs(Hooks)
            for point, source, ours in installed_plugins():
                self._sources.setdefault(point.value, source)
                if ours:
                    self._ours.add(source)
                try:
                    manager.register(point.load(), name=point.value)
                except (Exception, SystemExit) as problem:
                    self.failures.append(f"plugin {source} failed to load: {_described(problem)}")
                    continue
                self._report_unknown_hooks(manager, point.value)
        return self._manager

    def _report_unknown_hooks(self, manager: pluggy.PluginManager, name: str) -> None:
        for caller in manager.get_hookcallers(manager.get_plugin(name)) or ():
            if not caller.has_spec():
                valid = ", ".join(f"optframe_{slot}" for slot in SLOTS)
                self.failures.append(f"plugin {self._sources[name]}: no hook {caller.name}; use {valid}")


class Installed(NamedTuple):
    """A plugin's entry point, its name for messages, and whether it ships with optframe."""

    point: metadata.EntryPoint
    source: str
    ours: bool


@functools.cache
def installed_plugins() -> list[Installed]:
    """Every installed plugin, ours first. A package's metadata is slow to parse, so each is read once."""
    found, described = [], {}
    for point in metadata.entry_points(group=PROJECT):
        if point.dist not in described:
            described[point.dist] = point.dist.metadata if point.dist else None
        package = described[point.dist]
        source = f"{package['Name']} {package['Version']}, {point.value}" if package else point.value
        found.append(Installed(point, source, package is not None and package["Name"] == DISTRIBUTION))
    return sorted(found, key=lambda each: (not each.ours, each.point.name))


def _name_of(item: Any) -> str:
    return str(item.kind_name() if hasattr(item, "kind_name") else item.name)


def _described(problem: BaseException) -> str:
    return f"{type(problem).__name__}: {problem}"


REGISTRY = Registry()


def register(item: object) -> Any:
    """Adds a solver, payoff, asset, rate model, surface or law from a script. Works as a decorator."""
    REGISTRY.register(item)
    return item


def unregister(item: object) -> None:
    """Removes what `register` added."""
    REGISTRY.unregister(item)
