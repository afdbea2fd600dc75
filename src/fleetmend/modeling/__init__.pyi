from .linear_reliability import linear_reliability_block as linear_reliability_block
from .markov.process import (
    MarkovDecisionProcess as MarkovDecisionProcess,
    MarkovSolution as MarkovSolution,
    PolicyValue as PolicyValue,
)
from .reliability import reliability_block as reliability_block
