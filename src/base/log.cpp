#include "base/log.h"

#include <spdlog/logger.h>
#include <spdlog/sinks/dist_sink.h>
#include <spdlog/sinks/stdout_sinks.h>
#include <spdlog/sinks/syslog_sink.h>

#include <array>
#include <cstdlib>
#include <memory>

#include "base/check.h"
#include "base/text.h"

namespace archivefs {
namespace {

struct Logging {
  std::shared_ptr<spdlog::sinks::dist_sink_mt> sinks =
      std::make_shared<spdlog::sinks::dist_sink_mt>();
  spdlog::logger logger{"archivefs", sinks};
};

// Never destroyed: a thread stuck on a disk may log while the process exits.
Logging& TheLog() {
  static Logging* const kLogging = [] {
    auto* logging = new Logging;
    logging->sinks->add_sink(std::make_shared<spdlog::sinks::stderr_sink_mt>());
    logging->logger.set_pattern("%Y-%m-%d %H:%M:%S %l: %v");
    return logging;
  }();
  return *kLogging;
}

spdlog::level::level_enum ToSpdlog(LogLevel level) {
  namespace sl = spdlog::level;
  constexpr std::array kLevels = {sl::debug, sl::info, sl::warn, sl::err, sl::off};
  return kLevels.at(static_cast<size_t>(level));
}

}  // namespace

void SetLogLevel(LogLevel level) { TheLog().logger.set_level(ToSpdlog(level)); }

void LogToSyslog() {
  TheLog().sinks->set_sinks(
      {std::make_shared<spdlog::sinks::syslog_sink_mt>("archivefs", LOG_PID, LOG_DAEMON, false)});
}

void Log(LogLevel level, std::string_view message) {
  spdlog::logger& logger = TheLog().logger;
  if (!logger.should_log(ToSpdlog(level))) return;
  const std::string line = EscapeControls(message);
  logger.log(ToSpdlog(level), spdlog::string_view_t(line));
}

void internal::CheckFailed(const char* condition, const char* file, int line) {
  SetLogLevel(LogLevel::kError);
  LogError("bug at {}:{}: expected {}", file, line, condition);
  std::abort();
}

}  // namespace archivefs
