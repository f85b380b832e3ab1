"""Campaigns: a folder of captures, processed in parallel on this machine or on a Dask cluster."""

from fbglab.campaign.batch import Campaign, batch
from fbglab.campaign.job import Outcome

__all__ = ["Campaign", "Outcome", "batch"]
