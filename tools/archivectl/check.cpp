#include "archivectl/command.h"
#include "archivectl/findings.h"

namespace archivefs {

Command CheckCommand() {
  return {.syntax = {"check", "Check the catalog and the log, and list lost files"},
          .run = [](const Invocation& invocation) { return invocation.Call({"check"}); },
          .print = PrintVerification,
          .judge = JudgeVerification};
}

}  // namespace archivefs
