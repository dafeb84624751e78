"""Differential code biases, as the filter estimates them and as bias files hold them."""

from dataclasses import dataclass

from ionocast.arrays import Columns, FloatArray, IntArray, TextArray


@dataclass(frozen=True, eq=False)
class CodeBiases(Columns):
    """One row for each satellite or receiver and signal pair, in the sign of Bias-SINEX: first code less second.

    So slant TEC = tecu_per_m * (second code - first code + c * (satellite's bias + receiver's bias)).
    """

    station: TextArray  # "" in a satellite's row
    sat: IntArray  # in a receiver's row: 100 times the system, or one satellite where the bias is its own (GLONASS)
    pair: IntArray
    bias_ns: FloatArray
    sigma_ns: FloatArray
