// archivectl: makes and looks after a pool. docs/reference/commands.md is its manual.
#include <unistd.h>

#include <algorithm>
#include <cstdio>
#include <functional>

#include "archivectl/command.h"
#include "archivectl/health.h"
#include "archivectl/shell/interrupt.h"
#include "archivectl/shell/progress_bar.h"
#include "base/log.h"
#include "base/text.h"
#include "config/paths.h"

namespace archivefs {
namespace {

Result<Json> RunWithProgress(const Command& command, const Arguments& arguments, bool as_json) {
  const Interrupt interrupt;
  ProgressBar bar;
  return command.run(
      {.config_file = arguments.config_file ? Path(*arguments.config_file) : DefaultConfigPath(),
       .options = arguments.options,
       .op = {.stop = interrupt.token(),
              .cause = {.reason = command.syntax.name,
                        .pid = static_cast<uint32_t>(getpid()),
                        .uid = geteuid(),
                        .program = "archivectl"},
              .progress = std::bind_front(&ProgressBar::Report, &bar)},
       .as_json = as_json});
}

ExitCode ShowResult(const Command& command, const Json& result, bool as_json) {
  const ExitCode health = JudgeHealth(result);
  if (as_json) {
    std::puts(Serialize(result, 2).c_str());
  } else {
    command.print(result);
    if (health != ExitCode::kHealthy && !command.prints_health) PrintHealth(result);
  }
  const ExitCode own = command.judge != nullptr ? command.judge(result) : ExitCode::kHealthy;
  // kNeedsAttention promises that the work was done, so a failure takes precedence over it.
  if (own == ExitCode::kFailed && health != ExitCode::kDataLost) return own;
  return std::max(own, health);
}

ExitCode ShowError(const Error& error, bool as_json) {
  if (as_json) std::puts(Serialize({{"error", ErrorToJson(error)}}, 2).c_str());
  std::fprintf(stderr, "archivectl: %s\n", EscapeControls(error.message).c_str());
  return error.code == Code::kInvalid ? ExitCode::kUsage : ExitCode::kFailed;
}

Result<ExitCode> Dispatch(const std::vector<std::string>& words) {
#define COMMAND_ENTRY(function) function(),
  const std::vector<Command> commands = {ARCHIVECTL_COMMANDS(COMMAND_ENTRY)};
#undef COMMAND_ENTRY
  std::vector<Syntax> verbs(commands.size());
  std::ranges::transform(commands, verbs.begin(), &Command::syntax);

  const Arguments arguments = TRY(ParseArguments(verbs, words));
  if (!arguments.verb) {
    std::fputs(arguments.answer.c_str(), stdout);
    return ExitCode::kHealthy;
  }
  const Command& command = commands[*arguments.verb];
  try {
    const bool as_json = WantsJson(words);
    return ShowResult(command, TRY(RunWithProgress(command, arguments, as_json)), as_json);
  } catch (const Json::exception& error) {
    return Fail(Code::kUnavailable,
                "the daemon's answer lacks something ({}); after an upgrade, mount the pool again",
                error.what());
  }
}

ExitCode RunArchivectl(const std::vector<std::string>& words) {
  SetLogLevel(LogLevel::kWarning);
  const Result<ExitCode> outcome = Dispatch(words);
  if (!outcome) return ShowError(outcome.error(), WantsJson(words));
  if (std::fflush(stdout) != 0 || std::ferror(stdout) != 0) {
    return ShowError({Code::kIo, "cannot write to standard output"}, false);
  }
  return *outcome;
}

}  // namespace
}  // namespace archivefs

int main(int argc, char** argv) {
  return static_cast<int>(archivefs::RunArchivectl({argv + 1, argv + argc}));
}
