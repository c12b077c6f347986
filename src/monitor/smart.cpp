#include "monitor/smart.h"

#include <array>
#include <string>
#include <utility>

#include "base/text.h"

namespace archivefs {
namespace {

constexpr size_t kMaxQuotedComplaint = 200;

// Where smartctl has each figure, for ATA, SCSI and NVMe disks.
constexpr std::array<std::pair<const char*, const char*>, 5> kSmartFields = {{
    {"/temperature/current", "temperature_c"},
    {"/power_on_time/hours", "power_on_hours"},
    {"/scsi_grown_defect_list", "reallocated_sectors"},
    {"/scsi_error_counter_log/read/total_uncorrected_errors", "uncorrectable_errors"},
    {"/nvme_smart_health_information_log/media_errors", "uncorrectable_errors"},
}};
constexpr std::array<std::pair<int, const char*>, 3> kAtaAttributes = {
    {{5, "reallocated_sectors"}, {197, "pending_sectors"}, {198, "uncorrectable_errors"}}};

// Null if it is not there.
const Json& FieldOf(const Json& json, const char* pointer) {
  static const Json kNull;
  const Json::json_pointer place(pointer);
  return json.contains(place) ? json.at(place) : kNull;
}

uint64_t CountIn(const Json& reading, const char* key) {
  const auto count = reading.find(key);
  return count != reading.end() && count->is_number_unsigned() ? count->get<uint64_t>() : 0;
}

}  // namespace

Result<Json> ParseSmartctl(std::string_view output) {
  const Json said = Json::parse(output, nullptr, false);
  if (!said.is_object()) {
    return Fail(Code::kUnavailable, "smartctl printed no JSON; version 7 or later is needed");
  }
  const Json& passed = FieldOf(said, "/smart_status/passed");
  if (!passed.is_boolean()) {
    const Json& complaint = FieldOf(said, "/smartctl/messages/0/string");
    return Fail(Code::kUnavailable, "smartctl gave no verdict: {}",
                complaint.is_string() ? complaint.get<std::string>().substr(0, kMaxQuotedComplaint)
                                      : "the disk may lack SMART");
  }
  Json reading = {{"passed", passed}};
  const auto take = [&](const Json& figure, const char* key) {
    if (figure.is_number_integer()) reading[key] = figure;
  };
  for (const auto& [pointer, key] : kSmartFields) take(FieldOf(said, pointer), key);
  for (const Json& attribute : FieldOf(said, "/ata_smart_attributes/table")) {
    for (const auto& [id, key] : kAtaAttributes) {
      if (FieldOf(attribute, "/id") == id) take(FieldOf(attribute, "/raw/value"), key);
    }
  }
  return reading;
}

Json SmartOf(const DiskReport& disk) {
  if (disk.smart.empty()) return nullptr;
  Json reading = Json::parse(disk.smart, nullptr, false);
  if (!FieldOf(reading, "/passed").is_boolean()) return nullptr;
  reading["time"] = disk.smart_time.seconds;
  return reading;
}

Result<PoolStatus> GetStatusWithSmart(Pool& pool) {
  PoolStatus status = TRY(GetStatus(pool));
  for (const DiskReport& disk : status.disks) {
    const Json reading = SmartOf(disk);
    if (reading.is_null()) continue;
    const std::string source = "SMART said on " + FormatTime(disk.smart_time);
    if (reading.at("passed") == false) {
      status.Add({Health::kDegraded, fmt::format("disk {} is about to fail, {}", disk.name, source),
                  fmt::format("archivectl disk replace {} NEW_PATH", ShellWord(disk.name)),
                  Concern::kSmart, disk.name});
    } else if (const uint64_t pending = CountIn(reading, "pending_sectors"); pending > 0) {
      status.Add(
          {Health::kOk,
           fmt::format("disk {} cannot read {} of its sectors, {}", disk.name, pending, source),
           "archivectl scrub --all", Concern::kSmart, disk.name});
    }
  }
  return status;
}

}  // namespace archivefs
