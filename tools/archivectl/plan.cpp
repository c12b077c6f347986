#include "archivectl/command.h"
#include "archivectl/layout_report.h"
#include "pool/init.h"

namespace archivefs {
namespace {

Result<Json> RunPlan(const Invocation& invocation) {
  const Config config = TRY(invocation.ReadConfig());
  const std::vector<uint64_t> capacities = TRY(MeasureDisks(config));
  return LayoutToJson(config, TRY(PlanLayout(config, capacities)), capacities);
}

}  // namespace

Command PlanCommand() {
  return {.syntax = {"plan", "Show the groups and the space that the configuration gives"},
          .run = RunPlan,
          .print = PrintLayout};
}

}  // namespace archivefs
