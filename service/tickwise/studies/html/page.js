const touch = matchMedia("(pointer: coarse)").matches;
for (const chart of document.querySelectorAll(".chart")) {
  const { data, layout } = JSON.parse(chart.nextElementSibling.textContent);
  // Dragging to zoom would stop a finger from scrolling the page.
  if (touch) layout.dragmode = false;
  Plotly.newPlot(chart, data, layout, {
    responsive: true,
    displaylogo: false,
    displayModeBar: touch ? false : "hover",
    modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
  });
}
