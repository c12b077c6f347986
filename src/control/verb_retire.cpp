#include "base/text.h"
#include "control/reports.h"
#include "control/verbs.h"
#include "pool/reshape/retire.h"

namespace archivefs {
namespace {

Json RetireReportToJson(const RetireReport& report) {
  Json result = RebuildReportToJson(report);
  result["moved_bytes"] = report.moved_bytes;
  result["removed"] = Json::array();
  for (const std::string& name : report.removed) result["removed"].push_back(Printable(name));
  return result;
}

}  // namespace

// Takes "name".
Result<Json> DiskRetireVerb(const VerbContext& context, const Json& arguments) {
  const std::string name = TRY(BytesFromJson(arguments.at("name")));
  Json result = RetireReportToJson(TRY(context.pool.retirer().RetireDisk(name, context.op)));
  result["name"] = Printable(name);
  return result;
}

// Takes "group", a number.
Result<Json> GroupRetireVerb(const VerbContext& context, const Json& arguments) {
  const Json& id = arguments.at("group");
  if (!id.is_number_unsigned() || id.get<uint64_t>() > UINT32_MAX) {
    return Fail(Code::kInvalid, "a group's id is a number, as `archivectl status` shows it");
  }
  const GroupId group{id.get<uint32_t>()};
  Json result = RetireReportToJson(TRY(context.pool.retirer().RetireGroup(group, context.op)));
  result["group"] = group;
  return result;
}

}  // namespace archivefs
