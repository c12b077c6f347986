#include "monitor/metrics.h"

#include <fmt/format.h>

#include <algorithm>
#include <initializer_list>
#include <string_view>
#include <vector>

#include "base/text.h"

namespace archivefs {
namespace {

// A series for each object that has a number or a truth value at `pointer`.
struct Metric {
  const char* name;
  const char* pointer;
  const char* help;
  double scale = 1;
};

constexpr Metric kPoolMetrics[] = {
    {"status_timestamp_seconds", "/time", "When these figures were taken."},
    {"failures_survivable", "/failures_survivable", "How many more disks may fail without loss."},
    {"size_bytes", "/total_bytes", "Room for file data, after parity."},
    {"available_bytes", "/available_bytes", "Room that is still free."},
    {"low_space_ratio", "/low_space", "The share of free room under which space is low."},
    {"reclaimable_bytes", "/reclaimable_bytes", "Deleted data that compaction would free."},
    {"inodes", "/files", "Files, directories and links."},
    {"snapshots", "/snapshot_count", "Named snapshots, manual and automatic."},
    {"snapshot_bytes", "/snapshot_bytes", "File data that only snapshots keep."},
    {"unprotected_bytes", "/unprotected_bytes", "File data that is not yet under parity."},
    {"unprotected_limit_seconds", "/unprotected_after_seconds", "How long that may last."},
    {"cache_size_bytes", "/cache/capacity_bytes", "Room for the log and the read cache."},
    {"cache_log_bytes", "/cache/log_bytes", "What the log takes of that."},
    {"cache_cached_bytes", "/cache/cached_bytes", "What the read cache takes."},
    {"cache_pinned_bytes", "/cache/pinned_bytes", "What pins hold."},
    {"power_watts", "/energy/watts", "Estimated power of the disks and enclosures."},
    {"always_on_power_watts", "/energy/always_on_watts", "The same if nothing rested."},
    {"energy_saved_joules", "/energy/saved_kwh", "Estimated energy saved so far.", 3.6e6},
};

constexpr Metric kDiskMetrics[] = {
    {"disk_size_bytes", "/capacity_bytes", "Room on the disk for the pool."},
    {"disk_used_bytes", "/used_bytes", "What the pool has on the disk."},
    {"disk_spin_ups_total", "/spin_ups", "Times that the disk was started."},
    {"disk_errors_total", "/errors", "Damaged shards and failed writes."},
    {"disk_damaged_shards", "/damaged_shards", "Damaged shards that are not yet repaired."},
    {"disk_last_seen_timestamp_seconds", "/last_seen", "When the disk's label was last read."},
    {"disk_standby_seconds_total", "/standby_seconds", "Time in standby."},
    {"disk_off_seconds_total", "/off_seconds", "Time without power."},
    {"disk_smart_timestamp_seconds", "/smart/time", "When SMART was last read."},
    {"disk_smart_passed", "/smart/passed", "0 if the disk expected to fail."},
    {"disk_smart_temperature_celsius", "/smart/temperature_c", "Its temperature then."},
    {"disk_smart_power_on_seconds", "/smart/power_on_hours", "Its time with power.", 3600},
    {"disk_smart_reallocated_sectors", "/smart/reallocated_sectors", "Sectors that it replaced."},
    {"disk_smart_pending_sectors", "/smart/pending_sectors", "Sectors that it could not read."},
    {"disk_smart_uncorrectable_errors", "/smart/uncorrectable_errors", "Its failed reads."},
};

std::string Label(std::string_view name, const Json& value) {
  std::string text = fmt::format(",{}=\"", name);
  const std::string plain = value.is_string() ? value.get<std::string>() : value.dump();
  for (const char c : EscapeControls(value.is_null() ? "" : plain)) {
    if (c == '\\' || c == '"') text += '\\';
    text += c;
  }
  return text + '"';
}

// Builds the text of Prometheus's exposition format, one metric family after another.
class Exposition {
 public:
  // Every series has the pool's id, so that several pools can share a collector.
  explicit Exposition(const Json& pool_id) : pool_(Label("pool", pool_id).substr(1)) {}

  // A family with no sample is left out.
  void Family(std::string_view name, std::string_view help) {
    name_ = fmt::format("archivefs_{}", name);
    heading_ = fmt::format("# HELP {0} {1}\n# TYPE {0} {2}\n", name_, help,
                           name.ends_with("_total") ? "counter" : "gauge");
  }

  void Sample(double value, std::string_view labels = "") {
    text_ += fmt::format("{}{}{{{}{}}} {}\n", heading_, name_, pool_, labels, value);
    heading_.clear();
  }

  void SampleIfGiven(const Metric& metric, const Json& object, std::string_view labels = "") {
    const Json::json_pointer place(metric.pointer);
    if (!object.contains(place)) return;
    const Json& value = object.at(place);
    if (value.is_boolean()) Sample(value.get<bool>(), labels);
    if (value.is_number()) Sample(value.get<double>() * metric.scale, labels);
  }

  // 1 for the state that holds, and 0 for the others.
  void States(const Json& state, std::initializer_list<const char*> all, std::string_view labels) {
    for (const char* each : all) Sample(state == each, std::string(labels) + Label("state", each));
  }

  const std::string& text() const { return text_; }

 private:
  const std::string pool_;
  std::string name_;
  std::string heading_;
  std::string text_;
};

void ExposePool(const Json& status, Exposition& out) {
  const auto age = [&](const Json& time) {
    return time.is_null() ? 0 : std::max(0.0, status.at("time").get<double>() - time.get<double>());
  };
  out.Family("info", "The program's version, and where the pool is mounted.");
  out.Sample(1,
             Label("version", ARCHIVEFS_VERSION) + Label("mount_point", status.at("mount_point")));
  out.Family("mounted", "Whether the pool is mounted.");
  out.Sample(!status.at("mount_point").is_null());
  out.Family("dead_mounts", "Mounts of the pool whose daemon has died.");
  out.Sample(static_cast<double>(status.at("dead_mounts").size()));
  out.Family("group_failures_survivable",
             "How many more of a group's disks may fail without loss.");
  for (const Json& group : status.at("groups")) {
    out.Sample(group.at("failures_survivable").get<double>(), Label("group", group.at("id")));
  }
  out.Family("health", "The verdict of archivectl status.");
  out.States(status.at("health"), {"ok", "degraded", "lost"}, "");
  out.Family("unprotected_age_seconds", "Age of the oldest change that is not under parity.");
  out.Sample(age(status.at("unprotected_since")));
  out.Family("recovery_point_age_seconds",
             "How far back the loss of all caches could take the pool.");
  out.Sample(age(status.at("recovery_time")));
  out.Family("scrub_age_seconds",
             "Time since a group's least recently verified data was verified.");
  for (const Json& group : status.at("groups")) {
    out.Sample(age(group.at("oldest_scrub")), Label("group", group.at("id")));
  }
  out.Family("running_tasks", "Pieces of long work in progress.");
  out.Sample(static_cast<double>(status.at("activities").size()));
  out.Family("cache_directory_healthy", "Whether a cache directory is in use.");
  for (const Json& directory : status.at("cache").at("directories")) {
    out.Sample(directory.at("healthy").get<bool>(), Label("path", directory.at("path")));
  }
  for (const Metric& metric : kPoolMetrics) {
    out.Family(metric.name, metric.help);
    out.SampleIfGiven(metric, status);
  }
}

void ExposeDisks(const Json& disks, Exposition& out) {
  std::vector<std::string> labels;
  labels.reserve(disks.size());
  for (const Json& disk : disks) {
    labels.push_back(Label("disk", disk.at("name")) + Label("group", disk.at("group")));
  }
  out.Family("disk_health", "A disk's condition when it was last awake.");
  for (size_t i = 0; i < disks.size(); ++i) {
    out.States(disks[i].at("health"), {"ok", "missing", "failed", "retiring"}, labels[i]);
  }
  out.Family("disk_condition", "The same in more detail, whether or not the disk is retiring.");
  for (size_t i = 0; i < disks.size(); ++i) {
    out.States(disks[i].at("condition"),
               {"ok", "missing", "unmounted", "unreadable", "unwritable", "slow", "hung"},
               labels[i]);
  }
  out.Family("disk_power", "A disk's power state.");
  for (size_t i = 0; i < disks.size(); ++i) {
    out.States(disks[i].at("power"), {"active", "starting", "standby", "off", "unknown"},
               labels[i]);
  }
  for (const Metric& metric : kDiskMetrics) {
    out.Family(metric.name, metric.help);
    for (size_t i = 0; i < disks.size(); ++i) out.SampleIfGiven(metric, disks[i], labels[i]);
  }
}

}  // namespace

std::string MetricsText(const Json& status) {
  Exposition out(status.at("pool_id"));
  ExposePool(status, out);
  ExposeDisks(status.at("disks"), out);
  return out.text();
}

}  // namespace archivefs
