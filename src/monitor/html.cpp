#include "monitor/html.h"

#include <algorithm>
#include <cmath>

#include "base/text.h"

namespace archivefs {
namespace {

// The colours of the reasons come from Okabe and Ito's set, which the colour-blind can tell apart.
constexpr const char* kStyle = R"(
:root { color-scheme: light dark; --page: #f4f5f7; --card: #fff; --ink: #1c2128; --dim: #5b6470;
  --line: #dde1e6; --well: #eceff3; --fill: #3f7fbf; --mute: #a9b4c0; --ok: #1a7f45;
  --degraded: #a85d00; --lost: #c62f2f }
@media (prefers-color-scheme: dark) { :root { --page: #111418; --card: #1a1f26; --ink: #e6e9ed;
  --dim: #98a2ae; --line: #3b4450; --well: #2b333e; --fill: #5a9bd8; --mute: #566272;
  --ok: #4cc47f; --degraded: #f0a63c; --lost: #ff6b63 } }
* { box-sizing: border-box; print-color-adjust: exact }
body { margin: 0 auto; padding: 20px; max-width: 1120px; background: var(--page); color: var(--ink);
  font: 14px/1.45 system-ui, sans-serif; overflow-wrap: anywhere }
header { display: flex; flex-wrap: wrap; gap: 0 14px; align-items: baseline; margin-bottom: 12px }
h1 { font-size: 22px; margin: 0 } h2 { font-size: 16px; margin: 0 } h3 { font-size: 13px; margin: 0 }
p { margin: 0 } ul { margin: 6px 0 0; padding-left: 20px }
header p, .dim { color: var(--dim) } section > .dim { margin-bottom: 10px; font-size: 13px }
section, .tile { background: var(--card); border: 1px solid var(--line); border-radius: 8px;
  padding: 12px 16px; min-width: 0 }
section, .tiles { margin-bottom: 12px }
.tiles { display: grid; gap: 12px; grid-template-columns: repeat(auto-fit, minmax(150px, 1fr)) }
.tile b { display: block; font-size: 22px; line-height: 1.3 } .tile .dim { font-size: 13px }
.pair { display: grid; gap: 0 12px; grid-template-columns: repeat(auto-fit, minmax(min(440px, 100%), 1fr)) }
.verdict { border-left: 5px solid var(--tone) } .verdict h2 { color: var(--tone) }
.ok { --tone: var(--ok) } .degraded, .retiring, .ailing, .slow { --tone: var(--degraded) }
.lost, .missing, .unmounted, .failed, .hung { --tone: var(--lost) }
svg { display: block; width: 100%; overflow: visible } text { font-size: 11px; fill: var(--dim) }
line { stroke: var(--line) } rect { fill: var(--c, var(--fill)) }
.plot { padding: 0 4px 0 72px } .lane { --c: var(--well) } .muted, .other { --c: var(--mute) }
.read { --c: #3c9bdc } .write { --c: #e69f00 } .scrub { --c: #009e73 } .repair { --c: #cc79a7 }
.outside { --c: #d55e00 } line.limit { stroke: var(--dim); stroke-dasharray: 4 4 }
.legend { display: flex; flex-wrap: wrap; gap: 2px 16px; margin-top: 8px; font-size: 13px }
.legend i { display: inline-block; width: 10px; height: 10px; margin-right: 6px; border-radius: 2px;
  background: var(--tone, var(--c, var(--fill))) } .legend .ok { border-radius: 50% }
.bars { display: grid; grid-template-columns: auto 1fr auto; gap: 5px 10px; align-items: center }
.bars span:nth-child(3n) { text-align: right; font-variant-numeric: tabular-nums }
.map { display: flex; flex-wrap: wrap; gap: 10px }
.shelf { border: 1px solid var(--line); border-radius: 6px; padding: 6px 8px 8px; max-width: 100%;
  flex: auto }
.shelf h3 span { font-weight: 400 } .bays { display: flex; flex-wrap: wrap; gap: 5px; margin-top: 5px }
.bay { width: 74px; text-align: center; font-size: 12px; line-height: 1.25 }
.bay svg { height: 56px; margin-bottom: 3px } .bay b { color: var(--tone) } .bay.ok b { color: inherit }
.bay circle { fill: var(--ok); stroke: var(--card) }
.bay:not(.ok) rect { --c: var(--tone) } .bay:not(.ok) .lane { fill-opacity: .3; stroke: var(--tone); stroke-width: 2 }
.dense .shelf { flex: none } .dense .bays { gap: 2px; max-width: 310px } .dense .bay { width: 11px } .dense .bay svg { height: 22px; margin: 0 }
.scroll { overflow-x: auto } table { border-collapse: collapse; width: 100%; font-size: 13px }
th, td { text-align: left; padding: 4px 14px 4px 0; vertical-align: top; white-space: nowrap }
td { border-top: 1px solid var(--line); font-variant-numeric: tabular-nums } td.long { white-space: normal }
th { color: var(--dim); font-weight: 500 }
@media (max-width: 640px) { .tick:nth-of-type(even) { display: none } .tiles { grid-template-columns: 1fr 1fr } }
)";

}  // namespace

std::string EscapeHtml(std::string_view text) {
  std::string escaped;
  for (const char c : EscapeControls(text)) {
    if (std::string_view("&<>\"'").find(c) == std::string_view::npos) {
      escaped += c;
    } else {
      escaped += fmt::format("&#{};", static_cast<int>(c));
    }
  }
  return escaped;
}

Html PageSection(std::string_view title, std::string_view caption, const Html& body) {
  return Markup("<section><h2>{}</h2><p class='dim'>{}</p>\n{}</section>\n", title, caption, body);
}

Html Tile(std::string_view title, std::string_view figure, std::string_view detail) {
  return Markup("<div class='tile'><p class='dim'>{}</p><b>{}</b><p class='dim'>{}</p></div>\n",
                title, figure, detail);
}

Html BarChart(const std::vector<Bar>& bars) {
  double most = 0;
  for (const Bar& bar : bars) most = std::max(most, bar.value);
  Html rows;
  for (const Bar& bar : bars) {
    rows += Markup(
        "<span>{}</span><svg height='14'><rect class='lane' width='100%' height='14' rx='2'/>"
        "<rect class='{}' width='{:.2f}%' height='14' rx='2'/></svg><span>{}</span>\n",
        bar.label, bar.muted ? "muted" : "", PercentOf(bar.value, most), bar.text);
  }
  return Markup("<div class='bars'>\n{}</div>", rows);
}

std::string Page(std::string_view title, std::string_view subtitle, const Html& body) {
  return Markup(
             "<!DOCTYPE html>\n<html lang='en'><head><meta charset='utf-8'>\n"
             "<meta name='viewport' content='width=device-width, initial-scale=1'>\n"
             "<meta http-equiv='Content-Security-Policy'"
             " content=\"default-src 'none'; style-src 'unsafe-inline'\">\n"
             "<title>{0}</title><style>{1}</style></head>\n"
             "<body><header><h1>{0}</h1><p>{2}</p></header>\n{3}</body></html>\n",
             title, Html{kStyle}, subtitle, body)
      .source;
}

double PercentOf(double part, double whole) {
  return whole > 0 ? std::clamp(100 * part / whole, 0.0, 100.0) : 0;
}

std::string FormatEnergy(double kwh) {
  if (std::abs(kwh) < 1) return fmt::format("{} Wh", std::lround(kwh * 1000));
  return fmt::format("{:.{}f} kWh", kwh, std::abs(kwh) < 100 ? 1 : 0);
}

}  // namespace archivefs
