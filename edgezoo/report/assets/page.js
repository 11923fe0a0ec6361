// Draws what is in sight, and again when the page changes its width or a part is opened.

const timelineData = document.getElementById("timeline-data");
const timeline = timelineData && new Timeline(unpack(timelineData));

function drawCharts(within) {
  for (const holder of within.querySelectorAll(".chart")) {
    if (!holder.closest("details:not([open])")) drawChart(holder, unpack(holder.querySelector("script")));
  }
}

function drawPage() {
  timeline?.draw();
  drawCharts(document);
}

for (const part of document.querySelectorAll("details")) {
  part.ontoggle = () => (part.id === "more-channels" ? timeline.draw() : drawCharts(part));
}
for (const button of document.querySelectorAll("button[data-start]")) {
  button.onclick = () => {
    timeline.showRows(Number(button.dataset.start), Number(button.dataset.rows));
    timeline.section.scrollIntoView({ behavior: "smooth" });
  };
}
if (timeline) document.getElementById("show-all").onclick = () => timeline.show(0, timeline.buckets);
window.onresize = drawPage;
drawPage();
