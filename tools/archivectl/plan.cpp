#include "archivectl/command.h"
#include "archivectl/layout_report.h"
#include "archivectl/new_pool.h"
#include "archivectl/output.h"
#include "archivectl/stored_plan.h"
#include "pool/init.h"

namespace archivefs {
namespace {

Result<Json> RunPlan(const Invocation& invocation) {
  const Config file = TRY(invocation.ReadConfig());
  if (Result<Json> stored = PlanStoredPool(file, invocation.op); !stored.Is(Code::kNotFound))
    return stored;
  const Config config = TRY(WithDefaultShape(file));
  const std::vector<uint64_t> capacities = TRY(MeasureDisks(config));
  Json result = LayoutToJson(config, TRY(PlanLayout(config, capacities)), capacities);
  if (PoolExists(config)) return result;
  result["shapes"] = ShapesToJson(config, capacities);
  result["ssd"] = SsdNeedToJson(config, NumberAt(result, "usable_bytes"));
  return result;
}

void PrintPlan(const Json& result) {
  PrintLayout(result);
  PrintPlannedDisks(result);
  PrintShapes(result);
  PrintSsdNeed(result);
}

}  // namespace

Command PlanCommand() {
  return {.syntax = {"plan", "Show the groups and the space that the configuration gives"},
          .run = RunPlan,
          .print = PrintPlan,
          .judge = JudgePlan};
}

}  // namespace archivefs
