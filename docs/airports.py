"""Draw the README's picture. The airports are from the vega-datasets package."""

import io
from pathlib import Path

from PIL import Image
from vega_datasets import local_data

import cbopt

airports = local_data.airports().query("24 < latitude < 50 and -125 < longitude < -66")
places = airports[["latitude", "longitude"]]
result = cbopt.cluster(places, 8, p=1, metric="haversine", certify=True, rules=[cbopt.Connected()])
assert cbopt.verify(result, places).ok

figure = cbopt.plots.clusters(result, places, kmeans=True)
figure.axes[0].set_title("Cost-balanced and connected", loc="left", fontweight="bold")
for bars in figure.axes[1::2]:
    bars.set_xlabel("total distance, in 1,000 km")
figure.savefig(image := io.BytesIO(), format="png")
Image.open(image).convert("RGB").quantize(256).save(
    Path(__file__).with_suffix(".png"), optimize=True
)
