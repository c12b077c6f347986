#include "control/json.h"

#include <array>
#include <string_view>
#include <utility>

#include "base/text.h"

namespace archivefs {
namespace {

// Scripts see these names, so the codes that drive retries share the names of their general kinds.
// A name is read back as the first code that has it.
constexpr std::array<std::pair<Code, std::string_view>, 19> kCodeNames = {{
    {Code::kPosix, "refused"},       {Code::kNotFound, "not_found"},
    {Code::kCorrupt, "corrupt"},     {Code::kIo, "io"},
    {Code::kNoSpace, "no_space"},    {Code::kInvalid, "invalid"},
    {Code::kTooNew, "too_new"},      {Code::kUnavailable, "unavailable"},
    {Code::kBusy, "busy"},           {Code::kTimedOut, "timed_out"},
    {Code::kCancelled, "cancelled"}, {Code::kLogFull, "busy"},
    {Code::kCacheMiss, "not_found"}, {Code::kBlobMoved, "not_found"},
    {Code::kSourceChanged, "busy"},  {Code::kNeedMoreDisks, "busy"},
    {Code::kGroupAsleep, "busy"},    {Code::kDeviceInUse, "busy"},
    {Code::kQueueFull, "busy"},
}};

std::string TextField(const Json& object, const char* key) {
  const auto field = object.find(key);
  return field != object.end() && field->is_string() ? field->get<std::string>() : "";
}

}  // namespace

std::string Serialize(const Json& json, int indent) {
  return json.dump(indent, ' ', false, Json::error_handler_t::replace);
}

Result<std::string> BytesFromJson(const Json& json) {
  if (json.is_string()) {
    std::optional<std::string> bytes = ParsePrintable(json.get<std::string>());
    if (bytes && bytes->find('\0') == std::string::npos) return std::move(*bytes);
  }
  return Fail(Code::kInvalid, "a name in the request is not well formed");
}

Json ErrorToJson(const Error& error) {
  Json json = {{"message", EscapeControls(error.message)}};
  for (const auto& [code, name] : kCodeNames) {
    if (code == error.code) json["code"] = name;
  }
  return json;
}

Error ErrorFromJson(const Json& json) {
  Error error{.message = TextField(json, "message")};
  for (const auto& [code, name] : kCodeNames) {
    if (name != TextField(json, "code")) continue;
    error.code = code;
    break;
  }
  return error;
}

}  // namespace archivefs
