#include "archivectl/shell/progress_bar.h"

#include <fmt/core.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <algorithm>
#include <cstdio>

#include "base/text.h"

namespace archivefs {
namespace {

constexpr Duration kRedrawInterval = 100ms;
constexpr Duration kLeastTimeForEstimate = 1s;
constexpr size_t kBarWidth = 16;
constexpr const char* kEraseToEnd = "\x1b[K";

size_t TerminalColumns() {
  winsize size{};
  return ioctl(STDERR_FILENO, TIOCGWINSZ, &size) == 0 && size.ws_col > 0 ? size.ws_col : 80;
}

}  // namespace

ProgressBar::ProgressBar() : enabled_(isatty(STDERR_FILENO) != 0) {}

ProgressBar::~ProgressBar() {
  if (drawn_) std::fprintf(stderr, "\r%s", kEraseToEnd);
}

void ProgressBar::Report(std::string_view step, uint64_t done, uint64_t total) {
  if (!enabled_) return;
  const MutexLock lock(mutex_);
  const Instant now = Clock::System().Now();
  if (step != step_ || done < done_at_first_) {
    step_ = step;
    step_began_ = now;
    done_at_first_ = done;
  } else if (now < next_draw_) {
    return;
  }
  next_draw_ = now + kRedrawInterval;
  drawn_ = true;
  // A line that wraps could not be drawn over.
  const std::string line = Describe(done, total, now).substr(0, TerminalColumns() - 1);
  std::fprintf(stderr, "\r%s%s", line.c_str(), kEraseToEnd);
}

std::string ProgressBar::Describe(uint64_t done, uint64_t total, Instant now) const {
  std::string text = EscapeControls(step_);
  if (total == 0) return done == 0 ? text : text + " " + FormatBytes(done);
  const double share = std::min(1.0, static_cast<double>(done) / static_cast<double>(total));
  const std::string filled(static_cast<size_t>(share * kBarWidth), '#');
  text += fmt::format(" [{:<{}}] {}% of {}", filled, kBarWidth, static_cast<int>(share * 100),
                      FormatBytes(total));
  if (now - step_began_ < kLeastTimeForEstimate || done == done_at_first_ || done >= total) {
    return text;
  }
  const auto left = (now - step_began_) * (static_cast<double>(total - done) /
                                           static_cast<double>(done - done_at_first_));
  if (left > std::chrono::years(1)) return text;
  return text + ", " + FormatDuration(std::chrono::duration_cast<Duration>(left)) + " left";
}

}  // namespace archivefs
