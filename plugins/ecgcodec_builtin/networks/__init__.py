"""The one feed-forward network that the published methods share, and its trainers."""

from ecgcodec_builtin.networks.network import Activation, Network
from ecgcodec_builtin.networks.trainers import train_levenberg_marquardt, train_rprop

__all__ = ["Activation", "Network", "train_levenberg_marquardt", "train_rprop"]
