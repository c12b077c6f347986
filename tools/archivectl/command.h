// The definition of a verb of archivectl. Each verb has a file of its own.
#pragma once

#include "archivectl/shell/syntax.h"
#include "config/config.h"
#include "config/loader.h"
#include "control/client.h"

// To add a verb, add a line here and define its function. Help shows them in this order.
#define ARCHIVECTL_COMMANDS(COMMAND) \
  COMMAND(PlanCommand)               \
  COMMAND(SimulateCommand)           \
  COMMAND(InitCommand)               \
  COMMAND(StatusCommand)             \
  COMMAND(ReloadCommand)             \
  COMMAND(FlushCommand)              \
  COMMAND(EvictCommand)              \
  COMMAND(SleepCommand)              \
  COMMAND(RecallCommand)             \
  COMMAND(PinCommand)                \
  COMMAND(UnpinCommand)              \
  COMMAND(WakesCommand)              \
  COMMAND(WhereCommand)              \
  COMMAND(MetricsCommand)            \
  COMMAND(ReportCommand)             \
  COMMAND(GearsCommand)              \
  COMMAND(SnapshotCreateCommand)     \
  COMMAND(SnapshotListCommand)       \
  COMMAND(SnapshotDiffCommand)       \
  COMMAND(SnapshotRestoreCommand)    \
  COMMAND(SnapshotLockCommand)       \
  COMMAND(SnapshotDeleteCommand)     \
  COMMAND(ScrubCommand)              \
  COMMAND(VerifyCommand)             \
  COMMAND(CheckCommand)              \
  COMMAND(DoctorCommand)             \
  COMMAND(CompactCommand)            \
  COMMAND(RestripeCommand)           \
  COMMAND(RebuildCommand)            \
  COMMAND(RecoverCommand)            \
  COMMAND(ExtractCommand)            \
  COMMAND(CacheAddCommand)           \
  COMMAND(CacheRemoveCommand)        \
  COMMAND(DiskAddCommand)            \
  COMMAND(DiskReplaceCommand)        \
  COMMAND(DiskRetireCommand)         \
  COMMAND(GroupRetireCommand)

namespace archivefs {

enum class ExitCode { kHealthy = 0, kFailed = 1, kUsage = 2, kNeedsAttention = 3, kDataLost = 4 };

// The options and the context of one run of a verb.
struct Invocation {
  Path config_file;
  OptionValues options;
  OpContext op;
  bool as_json = false;

  Result<Config> ReadConfig() const { return LoadConfig(Env::Posix(), config_file); }

  Result<Json> Call(const Request& request) const {
    return CallVerbByFile(config_file, request, op);
  }
};

// How to parse, run and print one verb.
struct Command {
  Syntax syntax;

  // Prints nothing. The result is what --json shows.
  Result<Json> (*run)(const Invocation&) = nullptr;

  // Prints the result for people. The pool's problems and lost files are printed after it, unless
  // `prints_health`.
  void (*print)(const Json&) = nullptr;
  bool prints_health = false;

  // Optional. Gives the exit code for the result itself. The pool's health can only make that
  // worse.
  ExitCode (*judge)(const Json&) = nullptr;
};

#define DECLARE_COMMAND(function) Command function();
ARCHIVECTL_COMMANDS(DECLARE_COMMAND)
#undef DECLARE_COMMAND

}  // namespace archivefs
