// The report's charts over time. `status` and `wakes` are the results of those verbs.
#pragma once

#include <cstdint>

#include "monitor/html.h"

namespace archivefs {

// In seconds since 1970. Never empty.
struct TimeWindow {
  int64_t from = 0;
  int64_t until = 0;
};

// A lane for each group, with a bar for each wake-up in the colour of its reason.
Html WakeTimeline(const Json& status, const Json& wakes, TimeWindow window);

// The disks' power by the model, against what they would draw if they never slept.
Html PowerChart(const Json& status, const Json& wakes, TimeWindow window);

}  // namespace archivefs
