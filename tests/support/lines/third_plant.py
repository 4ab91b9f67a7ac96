"""A simulated container-glass forehearth, from heat balances in SI units.

Each of three zones is a row of cells. A cell is a column of nodes: the crown from its cold side
to its hot face, the glass from its surface down, and the channel block with its insulation.

    glass        ρ c (∂T/∂t + u(z) ∂T/∂x) = k ∂²T/∂z², with u the half parabola of laminar flow
    refractory   ρ c ∂T/∂t = ∂/∂z (k ∂T/∂z), with convection to the room on the cold side
    radiation    q = ε σ (T₁⁴ − T₂⁴), from crown to glass, and from glass to room through openings
    flame        V H = V v c (T_f − T_room) + ε_f σ Σ A (T_f⁴ − T⁴), summed over crown and glass
    cooling air  Q = V c (1 − exp(−h A / (V c))) (T_crown − T_room), with h ∝ V^0.8

The glass's k includes radiation within it. The flame is well stirred and stores no heat, so the
flue loss rises with its temperature. A step is one second: upwind and explicit along the channel,
and backward Euler down each column. The constants are plausible, but were not measured.
"""

from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numba
import numpy as np
from scipy.constants import Stefan_Boltzmann as SIGMA
from scipy.constants import zero_Celsius as ZERO_CELSIUS_K

from .plant import GAIN_LEFT, Actuator
from .schedule import DAY, HOUR, MINUTE, PULLS, Job, steady

ZONES = 3
CELLS = 8  # along a zone
LAYERS = 6  # of glass, equally thick
CROWN_M = (0.12, 0.08, 0.04, 0.018, 0.008, 0.004)  # insulation, then brick, thinnest at the face
FLOOR_M = (0.008, 0.024, 0.07, 0.15)  # channel block, then insulation
FACE = len(CROWN_M) - 1  # the node of the crown's hot face
SURFACE = FACE + 1  # the node of the top layer of glass
GLASS = slice(SURFACE, SURFACE + LAYERS)
NODES = len(CROWN_M) + LAYERS + len(FLOOR_M)
GAS, AIR = 0, 1  # rows of the valves' arrays

ROOM_K = 308.0  # beside a furnace
COLD_SIDE_W_M2_K = 15.0  # free convection and radiation from the casing
GLASS_KG_M3 = 2350.0  # molten soda-lime glass
BRICK_J_M3_K = 2.9e6  # sillimanite: 2500 kg/m³ at 1150 J/(kg K)
INSULATION_J_M3_K = 0.8e6  # insulating firebrick: 750 kg/m³ at 1070 J/(kg K)
HEATING_VALUE_J_NM3 = 36e6  # natural gas, net
FLUE_NM3_NM3 = 11.0  # flue gas per unit of fuel, with 5 % excess air
FLUE_J_NM3_K = 1560.0  # mean from the room to 1300 °C
AIR_J_NM3_K = 1390.0  # mean from the room to 800 °C
LOW_FIRE = 0.06  # the share of full flow that bypasses a gas valve, and keeps the burners lit

NOISE_C = 0.05  # as on the other simulated lines
QUICK_REFRACTORY = 1e-3  # the share of its heat capacity that `quick` leaves
QUICK_GLASS = 0.4  # likewise; the glass takes over an hour through the line at the lowest pull

TREND_VALVES = (54.0, 44.0)  # % in the first two zones, at the lowest and the highest pull
TREND_TRIM_C = (3.0, -3.0)  # what the last zone's valves add to its temperature, likewise
OFF_TREND_C = 4.0  # the furthest that an article's set point lies from the trend
CARRIED = 0.7  # about the share of a change upstream that reaches a zone's thermocouple
ARTICLE_TRIM_C = (4.0, 7.5)  # far enough from the split that a trim seldom crosses it


class Constants(NamedTuple):
    """Arrays have a column a cell, and a row a node if they have two axes, unless noted."""

    capacity_j_k: np.ndarray
    conductance_w_k: np.ndarray  # to the node above; the first and last rows lead to the room
    flow_shares: np.ndarray  # of the pull, by layer
    glass_j_kg_k: float
    surface_m2: np.ndarray
    crown_m2: np.ndarray
    openings_m2: np.ndarray
    exchange_emissivity: float  # between crown and glass, on the glass's area
    flame_emissivity: float
    full_flow_nm3_h: np.ndarray  # by GAS or AIR, and by zone
    rangeability: np.ndarray  # likewise
    authority: np.ndarray  # likewise: the open valve's share of the pressure drop
    valve_lag_s: np.ndarray  # likewise: the positioner and the manifold
    air_w_m2_k: float  # at full flow
    immersion: np.ndarray  # each layer's weight in a thermocouple's temperature
    sensor_lag_s: np.ndarray  # by thermocouple


@dataclass(eq=False)
class State:
    """Everything that a run leaves for the next."""

    nodes_k: np.ndarray  # by node and cell
    flames_k: np.ndarray  # by cell
    sensors_c: np.ndarray  # by thermocouple
    demands: np.ndarray  # %, by zone
    errors_c: np.ndarray  # each loop's last error
    stems: np.ndarray  # the valves' travel after backlash, from 0 to 1, by GAS or AIR and by zone
    flows_nm3_h: np.ndarray  # likewise
    burner_gains: np.ndarray  # what burns is this share of the gas flow,
    burner_offsets_nm3_h: np.ndarray  # plus this


class ThirdPlant:
    """Two gas-fired zones, and a third with gas and cooling air in split range."""

    thermocouples = ("INLET_T", "Z1_T", "Z2_T", "Z3_T")
    controller = (5.0, 600.0)
    pull_noise = 0.4
    ramps_setpoints = True

    def __init__(self, random):
        self.zones = {
            zone: (Actuator(f"{zone}_GAS", 1, "%", (0.0, 100.0)),) for zone in ("Z1", "Z2", "Z3")
        }
        self.zones["Z3"] += (Actuator("Z3_AIR", -1, "%", (0.0, 100.0)),)
        self.constants = _draw_constants(random)
        self._reversals = _draw_reversals(random)
        self._inlet = float(random.integers(1210, 1236))
        self._articles = random.spawn(1)[0]
        pulls = np.linspace(*PULLS, 3)
        self._trend = np.polyfit(pulls, [self._design_setpoints(pull) for pull in pulls], 2)

    def trend(self, pull):
        """Return the job on the trend: a fixed inlet, and set points quadratic in the pull."""
        return Job(pull, self._inlet, tuple(np.polyval(self._trend, pull).round(1).tolist()))

    def job(self, pull, heavy):
        """Draw whole-degree set points near the trend, with the last zone on air if `heavy`."""
        trend = np.array(self.trend(pull).setpoints)
        inlet_offset = float(self._articles.integers(-3, 4))
        steps = np.arange(-OFF_TREND_C, OFF_TREND_C + 1)
        setpoints = trend.round() + np.array(list(product(steps, repeat=ZONES)))
        offsets = setpoints - trend
        upstream = np.c_[np.full(len(offsets), inlet_offset), offsets[:, :-1]]
        extra_c = offsets - CARRIED * upstream  # what each zone's valves must add to the trend's
        trim_c = (extra_c[:, -1] + np.interp(pull, PULLS, TREND_TRIM_C)) * (-1 if heavy else 1)
        allowed = np.abs(np.c_[offsets, extra_c[:, :-1]]).max(axis=1) <= OFF_TREND_C
        shortfall_c = np.abs(trim_c - trim_c.clip(*ARTICLE_TRIM_C))
        # A light job at the highest pull, or a heavy one at the lowest, may fall a little short.
        allowed &= shortfall_c == shortfall_c[allowed].min()
        chosen = self._articles.choice(setpoints[allowed])
        return Job(pull, self._inlet + inlet_offset, tuple(chosen.tolist()))

    def ripple(self, time_s):
        """Return what the furnace's reversals add to the inlet, in °C."""
        times_s, ripple_c, period_s = self._reversals
        return np.interp(time_s, times_s, ripple_c, period=period_s)

    def rough_state(self, point):
        """Return a state with every node at its zone's set point, to be settled with `quick`."""
        cells_k = np.repeat(point.setpoints[:, 0], CELLS) + ZERO_CELSIUS_K
        return State(
            nodes_k=np.tile(cells_k, (NODES, 1)),
            flames_k=cells_k.copy(),
            sensors_c=np.r_[point.inlet[0], point.setpoints[:, 0]],
            demands=np.array([50.0, 50.0, 0.0]),
            errors_c=np.zeros(ZONES),
            stems=np.zeros((2, ZONES)),
            flows_nm3_h=np.zeros((2, ZONES)),
            burner_gains=np.ones(ZONES),
            burner_offsets_nm3_h=np.zeros(ZONES),
        )

    def run(self, state, schedule, *, noise=None, backlash=0.0, quick=False, settings=None):
        """Advance the state, and return the readings and the demands, as `Plant.run` says."""
        constants, shape = self.constants, (ZONES + 1, len(schedule))
        if quick:
            shares = np.full((NODES, 1), QUICK_REFRACTORY)
            shares[GLASS] = QUICK_GLASS
            constants = constants._replace(capacity_j_k=constants.capacity_j_k * shares)
        settings = np.array([self.controller] * ZONES if settings is None else settings, float)
        if settings.shape != (ZONES, 2):
            raise ValueError(f"The settings need a kp and a ti_s for each of {ZONES} zones.")
        readings = np.zeros(shape) if noise is None else noise.normal(0, NOISE_C, shape)
        demands = np.empty((ZONES, len(schedule)))
        inputs = tuple(np.ascontiguousarray(rows, float) for rows in vars(schedule).values())
        arrays = tuple(vars(state).values())
        _simulate(constants, arrays, inputs, settings, float(backlash), readings, demands)
        return readings, demands

    def weaken(self, state, *, keep_heat):
        """Leave the burners `GAIN_LEFT` of their gain: about their present heat, or about none."""
        if keep_heat:
            lost_nm3_h = (1 - GAIN_LEFT) * state.burner_gains * state.flows_nm3_h[GAS]
            state.burner_offsets_nm3_h += lost_nm3_h
        else:
            state.burner_offsets_nm3_h *= GAIN_LEFT
        state.burner_gains *= GAIN_LEFT

    def _design_setpoints(self, pull):
        """Return the temperatures at rest with `TREND_VALVES`, and `TREND_TRIM_C` on the last."""
        point = steady(Job(pull, self._inlet, (self._inlet,) * ZONES))
        demands = np.interp(pull, PULLS, TREND_VALVES) * np.array([1.0, 1.0, 0.0])
        state = replace(self.rough_state(point), demands=demands)
        readings, _ = self.run(state, point.held(2 * HOUR).opened(), quick=True)
        return readings[1:, -1] + np.array([0, 0, np.interp(pull, PULLS, TREND_TRIM_C)])


def _draw_constants(random):
    uniform = random.uniform
    width_m, depth_m = uniform(0.91, 1.12), uniform(0.14, 0.16)
    lengths_m = uniform([2.4, 2.4, 2.0], [3.0, 3.0, 2.4])
    glass_j_kg_k = uniform(1280, 1400)
    glass_w_m_k = uniform(25, 70)  # from coloured glass to flint
    brick_w_m_k, insulation_w_m_k = uniform(1.6, 2.2), uniform(0.45, 0.65)

    def by_node(brick, glass, insulation):
        crown, floor = [brick] * (len(CROWN_M) - 1), [brick] * (len(FLOOR_M) - 1)
        return np.array([insulation, *crown, *[glass] * LAYERS, *floor, insulation])[:, None]

    # The crown and the channel block include their side walls.
    crown_m, floor_m = width_m * uniform(1.4, 1.7), width_m + 2 * depth_m
    spans_m = np.repeat([crown_m, width_m, floor_m], [len(CROWN_M), LAYERS, len(FLOOR_M)])
    areas_m2 = np.outer(spans_m, np.repeat(lengths_m / CELLS, CELLS))
    thickness_m = np.r_[CROWN_M, [depth_m / LAYERS] * LAYERS, FLOOR_M][:, None]
    heat_j_m3_k = by_node(BRICK_J_M3_K, GLASS_KG_M3 * glass_j_kg_k, INSULATION_J_M3_K)
    half_k_w = thickness_m / (2 * by_node(brick_w_m_k, glass_w_m_k, insulation_w_m_k) * areas_m2)
    cold_k_w = 1 / (COLD_SIDE_W_M2_K * areas_m2)
    conductance = 1 / (np.vstack([cold_k_w[0], half_k_w]) + np.vstack([half_k_w, cold_k_w[-1]]))
    conductance[SURFACE] = 0  # Crown and glass exchange heat by radiation alone.

    edges = np.linspace(0, 1, LAYERS + 1)  # depths, over the whole depth
    tip = uniform(0.02, 0.04) / depth_m * LAYERS - 0.5  # in layers below the top one's middle
    open_shares = uniform([0.018, 0.018, 0.004], [0.026, 0.026, 0.008])  # of the glass's surface
    gas_nm3_h = lengths_m * width_m * uniform(3.8, 4.6, ZONES)
    air_nm3_h = lengths_m * width_m * np.array([0, 0, uniform(55, 75)])
    return Constants(
        capacity_j_k=heat_j_m3_k * thickness_m * areas_m2,
        conductance_w_k=conductance,
        flow_shares=np.diff(1.5 * edges - 0.5 * edges**3),
        glass_j_kg_k=glass_j_kg_k,
        surface_m2=areas_m2[SURFACE],
        crown_m2=areas_m2[FACE],
        openings_m2=areas_m2[SURFACE] * np.repeat(open_shares, CELLS),
        exchange_emissivity=uniform(0.6, 0.75),
        flame_emissivity=uniform(0.10, 0.16),
        full_flow_nm3_h=np.array([gas_nm3_h, air_nm3_h]),
        rangeability=uniform(4, 9, (2, ZONES)),
        authority=uniform(0.25, 0.5, (2, ZONES)),
        valve_lag_s=uniform(8, 20, (2, ZONES)),
        air_w_m2_k=uniform(18, 28),
        immersion=np.maximum(1 - np.abs(np.arange(LAYERS) - tip), 0),
        sensor_lag_s=uniform(20, 50, ZONES + 1),
    )


def _draw_reversals(random):
    """Return the times, the values and the period of the ripple over two reversals.

    The glass cools while the furnace's fires change sides, and then recovers. The sides differ.
    """
    every_s = random.uniform(20, 30) * MINUTE
    times_s = np.linspace(0, every_s, 300, endpoint=False)
    dip = times_s / every_s * (1 - times_s / every_s) ** random.uniform(3, 5)
    ripple_c = -np.r_[dip, random.uniform(0.6, 0.9) * dip] / dip.max() * random.uniform(0.5, 0.9)
    times_s = np.r_[times_s, every_s + times_s] + random.uniform(0, 2 * every_s)
    return times_s, ripple_c - ripple_c.mean(), 2 * every_s


@numba.njit(cache=True)
def _simulate(constants, state, inputs, settings, backlash, readings, demand_rows):
    """Advance `state` in place. `readings` holds the noise on entry, and the readings on return."""
    nodes_k, flames_k, sensors_c, demands, errors_c, stems, flows_nm3_h, gains, offsets = state
    pull, inlet_c, setpoints_c, loads_c, hand = inputs
    conductance_w_k = constants.conductance_w_k.copy()
    heat_w, diagonal_w_k = np.empty_like(nodes_k), np.empty_like(nodes_k)
    for second in range(len(pull)):
        for sensor in range(ZONES + 1):
            readings[sensor, second] += sensors_c[sensor]
        for zone in range(ZONES):
            error_c = setpoints_c[zone, second] - readings[zone + 1, second]
            # The PI law in velocity form neither winds up nor bumps on a return to automatic.
            move = settings[zone, 0] * (error_c - errors_c[zone] + error_c / settings[zone, 1])
            if not np.isnan(hand[zone, second]):
                move = 100 * hand[zone, second]
            lowest = -100.0 if zone == ZONES - 1 else 0.0
            demands[zone] = min(max(demands[zone] + move, lowest), 100.0)
            errors_c[zone], demand_rows[zone, second] = error_c, demands[zone]
        _move_valves(constants, demands, backlash, stems, flows_nm3_h)

        stream_w_k = pull[second] * 1000 / DAY * constants.glass_j_kg_k
        _carry(constants, nodes_k, inlet_c[second] + ZERO_CELSIUS_K, stream_w_k, heat_w)
        for zone in range(ZONES):
            gas_nm3_s = (gains[zone] * flows_nm3_h[GAS, zone] + offsets[zone]) / HOUR / CELLS
            air_w_k = _air_conductance(constants, zone, flows_nm3_h[AIR, zone])
            for cell in range(zone * CELLS, (zone + 1) * CELLS):
                _burn(constants, cell, gas_nm3_s, nodes_k, flames_k, heat_w)
                heat_w[FACE, cell] -= air_w_k * (nodes_k[FACE, cell] - ROOM_K)
                heat_w[SURFACE, cell] += loads_c[zone, second] * stream_w_k / CELLS
        _radiate(constants, nodes_k, conductance_w_k, heat_w)
        _conduct(constants.capacity_j_k, conductance_w_k, heat_w, diagonal_w_k, nodes_k)
        _sense(constants, nodes_k, inlet_c[second], sensors_c)


@numba.njit(cache=True, inline="always")
def _move_valves(constants, demands, backlash, stems, flows_nm3_h):
    """Move equal-percentage valves that shut tight, each in series with a fixed resistance."""
    for kind in range(2):
        for zone in range(ZONES):
            asked = max(demands[zone] if kind == GAS else -demands[zone], 0.0) / 100
            stem = min(max(stems[kind, zone], asked - backlash / 2), asked + backlash / 2)
            ratio, authority = constants.rangeability[kind, zone], constants.authority[kind, zone]
            opening = (ratio**stem - 1) / (ratio - 1)
            share = opening / np.sqrt(authority + (1 - authority) * opening**2)
            if kind == GAS:
                share = LOW_FIRE + (1 - LOW_FIRE) * share
            gap_nm3_h = share * constants.full_flow_nm3_h[kind, zone] - flows_nm3_h[kind, zone]
            flows_nm3_h[kind, zone] += gap_nm3_h / constants.valve_lag_s[kind, zone]
            if flows_nm3_h[kind, zone] < 1e-12:  # Subnormal numbers would slow every step.
                flows_nm3_h[kind, zone] = 0.0
            stems[kind, zone] = stem


@numba.njit(cache=True, inline="always")
def _carry(constants, nodes_k, inlet_k, stream_w_k, heat_w):
    """Set `heat_w` to what the flow of glass brings to each node."""
    heat_w[:] = 0.0
    for layer in range(LAYERS):
        node, layer_w_k = SURFACE + layer, stream_w_k * constants.flow_shares[layer]
        heat_w[node, 0] = layer_w_k * (inlet_k - nodes_k[node, 0])
        for cell in range(1, ZONES * CELLS):
            heat_w[node, cell] = layer_w_k * (nodes_k[node, cell - 1] - nodes_k[node, cell])


@numba.njit(cache=True, inline="always")
def _air_conductance(constants, zone, air_nm3_h):
    """Return the W/K from one cell's crown to the cooling air that is blown along it."""
    if air_nm3_h == 0:
        return 0.0
    stream_w_k = air_nm3_h / HOUR / CELLS * AIR_J_NM3_K
    film_w_m2_k = constants.air_w_m2_k * (air_nm3_h / constants.full_flow_nm3_h[AIR, zone]) ** 0.8
    return stream_w_k * (1 - np.exp(-film_w_m2_k * constants.crown_m2[zone * CELLS] / stream_w_k))


@numba.njit(cache=True, inline="always")
def _burn(constants, cell, gas_nm3_s, nodes_k, flames_k, heat_w):
    """Take a Newton step on the flame's heat balance, and add its radiation to `heat_w`."""
    crown = SIGMA * constants.flame_emissivity * constants.crown_m2[cell]
    glass = SIGMA * constants.flame_emissivity * constants.surface_m2[cell]
    crown_k4, glass_k4 = nodes_k[FACE, cell] ** 4, nodes_k[SURFACE, cell] ** 4
    flame_k, flue_w_k = flames_k[cell], gas_nm3_s * FLUE_NM3_NM3 * FLUE_J_NM3_K
    surplus_w = gas_nm3_s * HEATING_VALUE_J_NM3 - flue_w_k * (flame_k - ROOM_K)
    surplus_w -= crown * (flame_k**4 - crown_k4) + glass * (flame_k**4 - glass_k4)
    flame_k += surplus_w / (flue_w_k + 4 * (crown + glass) * flame_k**3)
    heat_w[FACE, cell] += crown * (flame_k**4 - crown_k4)
    heat_w[SURFACE, cell] += glass * (flame_k**4 - glass_k4)
    flames_k[cell] = flame_k


@numba.njit(cache=True, inline="always")
def _radiate(constants, nodes_k, conductance_w_k, heat_w):
    """Write the crown's radiation as a conductance, and take the openings' loss from `heat_w`."""
    for cell in range(ZONES * CELLS):
        crown_k, glass_k = nodes_k[FACE, cell], nodes_k[SURFACE, cell]
        exchange = SIGMA * constants.exchange_emissivity * constants.surface_m2[cell]
        conductance_w_k[SURFACE, cell] = exchange * (crown_k**2 + glass_k**2) * (crown_k + glass_k)
        heat_w[SURFACE, cell] -= SIGMA * constants.openings_m2[cell] * (glass_k**4 - ROOM_K**4)


@numba.njit(cache=True, error_model="numpy")
def _conduct(capacity_j_k, conductance_w_k, heat_w, diagonal_w_k, nodes_k):
    """Take a backward Euler step of 1 s in every column, by the Thomas algorithm."""
    cells = nodes_k.shape[1]
    for node in range(NODES):
        for cell in range(cells):
            links_w_k = conductance_w_k[node, cell] + conductance_w_k[node + 1, cell]
            diagonal_w_k[node, cell] = capacity_j_k[node, cell] + links_w_k
            heat_w[node, cell] += capacity_j_k[node, cell] * (nodes_k[node, cell] - ROOM_K)
    for node in range(1, NODES):
        for cell in range(cells):
            factor = conductance_w_k[node, cell] / diagonal_w_k[node - 1, cell]
            diagonal_w_k[node, cell] -= factor * conductance_w_k[node, cell]
            heat_w[node, cell] += factor * heat_w[node - 1, cell]
    for node in range(NODES - 1, -1, -1):
        for cell in range(cells):
            above_room_k = heat_w[node, cell] / diagonal_w_k[node, cell]
            nodes_k[node, cell] = ROOM_K + above_room_k
            if node:
                heat_w[node - 1, cell] += conductance_w_k[node, cell] * above_room_k


@numba.njit(cache=True, inline="always")
def _sense(constants, nodes_k, inlet_c, sensors_c):
    """Move each thermocouple towards the glass at its tip, in the last cell of its zone."""
    sensors_c[0] += (inlet_c - sensors_c[0]) / constants.sensor_lag_s[0]
    for sensor in range(1, ZONES + 1):
        tip_c = -ZERO_CELSIUS_K
        for layer in range(LAYERS):
            tip_c += constants.immersion[layer] * nodes_k[SURFACE + layer, sensor * CELLS - 1]
        sensors_c[sensor] += (tip_c - sensors_c[sensor]) / constants.sensor_lag_s[sensor]
