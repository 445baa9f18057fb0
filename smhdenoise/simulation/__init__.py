"""Simulated particle stacks with their ground truth."""

from smhdenoise.settings.conditions import Conditions
from smhdenoise.simulation.molecule import phantom
from smhdenoise.simulation.picks import Kind
from smhdenoise.simulation.stack import Simulation, Simulator, simulate

__all__ = ["Conditions", "Kind", "Simulation", "Simulator", "phantom", "simulate"]
