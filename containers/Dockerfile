# elastodyn on Debian's DOLFINx, whose PETSc has Hypre. Build from the top of the checkout:
#   docker build -f containers/Dockerfile -t elastodyn .
FROM docker.io/library/debian:trixie

RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends \
        gcc libc6-dev openmpi-bin jupyter-core jupyterlab \
        python3-charset-normalizer python3-dev python3-dolfinx python3-h5py python3-ipykernel \
        python3-matplotlib python3-netcdf4 python3-pip python3-pytest python3-pyvista python3-scipy \
        python3-setuptools python3-slepc4py python3-threadpoolctl python3-tqdm \
    && rm -rf /var/lib/apt/lists/*

COPY pyproject.toml README.md LICENSE /opt/elastodyn/
COPY elastodyn /opt/elastodyn/elastodyn
RUN pip install --no-cache-dir --no-deps --no-build-isolation --no-index --break-system-packages /opt/elastodyn \
    && rm -rf /opt/elastodyn \
    && useradd --create-home --uid 1000 elastodyn

COPY --chown=elastodyn notebooks /home/elastodyn/notebooks
USER elastodyn
WORKDIR /home/elastodyn

# The server listens on all of the container's addresses; its token, printed at start, guards it.
EXPOSE 8888
CMD ["jupyter", "lab", "--ip=0.0.0.0", "--no-browser"]
