from riskbo._posterior.block import BlockPosterior as BlockPosterior
