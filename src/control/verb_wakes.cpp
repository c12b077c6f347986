#include "base/text.h"
#include "control/verbs.h"

namespace archivefs {

Result<Json> WakesVerb(const VerbContext& context, const Json& /*arguments*/) {
  Json wakes = Json::array();
  for (const Wake& wake : TRY(context.pool.meta().Lock()->wakes.All())) {
    Json disks = Json::array();
    for (const std::string& name : wake.DiskNames()) disks.push_back(Printable(name));
    const bool by_process = wake.pid != 0;
    wakes.push_back({{"time", wake.time},
                     {"ended", wake.ended == 0 ? Json() : Json(wake.ended)},
                     {"disks", std::move(disks)},
                     {"reason", Printable(wake.reason)},
                     {"pid", by_process ? Json(wake.pid) : Json()},
                     {"process", wake.program.empty() ? Json() : Json(Printable(wake.program))},
                     {"uid", by_process || !wake.path.empty() ? Json(wake.uid) : Json()},
                     {"path", wake.path.empty() ? Json() : Json(ShownPath(context, wake.path))}});
  }
  return Json{{"wakes", std::move(wakes)}};
}

}  // namespace archivefs
