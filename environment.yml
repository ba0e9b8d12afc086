# Every backend, from conda-forge. In a checkout, with a C and a C++ compiler on the PATH:
#
#   conda env create -f environment.yml && conda activate sparsegp && pip install .
#
# MKL exists only for x86-64. Elsewhere, delete the line for pypardiso.
name: sparsegp
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python >=3.12
  - numpy >=2.0
  - scipy >=1.13
  - scikit-sparse >=0.4.16
  - pypardiso >=0.4.7,<0.5
  - mumps-seq
  - pkg-config
  - pip
  - pip:
      - python-mumps >=0.0.6
      - qdldl >=0.1.9
