#include "archivectl/watch.h"

#include <array>
#include <cstdio>

#include "archivectl/output.h"

namespace archivefs {
namespace {

constexpr Duration kWatchInterval = 2s;

// The terminal's second screen, which leaves the scrollback alone.
constexpr const char* kEnterScreen = "\x1b[?1049h";
constexpr const char* kLeaveScreen = "\x1b[?1049l";
constexpr const char* kClearScreen = "\x1b[H\x1b[J";

}  // namespace

Result<Json> Watch(const Invocation& invocation, const Request& request,
                   void (*print)(const Json&)) {
  Json last = TRY(invocation.Call(request));
  const bool as_json = invocation.as_json;
  const bool redraws = !as_json && OutputIsSmartTerminal();
  // A frame goes out in one write, so that it does not flicker.
  static std::array<char, 16 * kKiB> buffer;
  std::setvbuf(stdout, buffer.data(), _IOFBF, buffer.size());
  if (redraws) std::fputs(kEnterScreen, stdout);
  for (Result<Json> latest = last; !invocation.op.stop.stop_requested();) {
    if (redraws) std::fputs(kClearScreen, stdout);
    if (as_json) {
      std::puts(Serialize(latest ? last : Json{{"error", ErrorToJson(latest.error())}}).c_str());
    } else if (latest) {
      print(last);
    } else {
      PrintLine(latest.error().message, Tone::kBad);
    }
    if (!as_json && !redraws) Say("");
    if (std::fflush(stdout) != 0) break;
    if (!Clock::System().SleepFor(kWatchInterval, invocation.op.stop)) break;
    latest = invocation.Call(request);
    if (latest) last = *latest;
  }
  if (redraws) std::fputs(kLeaveScreen, stdout);
  return last;
}

}  // namespace archivefs
