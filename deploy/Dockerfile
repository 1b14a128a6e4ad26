# Untested: no container engine was at hand. Build from the repository's root:
#   docker build --file deploy/Dockerfile --tag olfbulb .
#   docker run --rm --network none -v "$PWD/study:/input:ro" -v "$PWD/out:/output" --user "$(id -u)" olfbulb
FROM python:3.11-slim-bookworm

WORKDIR /opt/olfbulb
COPY constraints.txt pyproject.toml README.md LICENSE ./
COPY bundle bundle
# PyTorch's usual build for Linux brings several GB of CUDA libraries.
RUN pip install --no-cache-dir --constraint constraints.txt --no-deps --index-url https://download.pytorch.org/whl/cpu torch
# Holoscan finishes its installation on the first import, which must be able to write.
RUN pip install --no-cache-dir --constraint constraints.txt '.[deploy]' && python -c 'import monai.deploy.core'

ENV HOLOSCAN_INPUT_PATH=/input HOLOSCAN_OUTPUT_PATH=/output HOME=/tmp
USER 1000
ENTRYPOINT ["python", "-m", "olfbulb.deploy"]
