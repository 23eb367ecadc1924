"""Whatever holds the user's data, as a plain Dataset."""

from typing import Any

import pandas as pd
import xarray as xr

from xvariography.errors import XVariographyError

Data = xr.Dataset | xr.DataArray | pd.DataFrame
UNNAMED = "value"


def as_dataset(data: Any) -> xr.Dataset:
    """A Dataset with the same content. The rows of a table lie along the dimension "point"."""
    if isinstance(data, xr.DataArray):
        name = UNNAMED if data.name is None else str(data.name)
        return data.drop_vars(name, errors="ignore").to_dataset(name=name)
    if isinstance(data, pd.DataFrame):
        return xr.Dataset({str(name): ("point", column.to_numpy()) for name, column in data.items()})
    if not isinstance(data, xr.Dataset):
        raise XVariographyError(
            f"Expected a Dataset, a DataArray or a DataFrame, not {type(data).__name__}. "
            "Open a file with xvariography.open_data(path)."
        )
    return data
