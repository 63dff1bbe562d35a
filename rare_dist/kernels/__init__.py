"""The numba kernels. They see arrays, and know nothing of Dask, Zarr or Bokeh."""
