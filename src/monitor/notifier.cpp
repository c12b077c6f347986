#include "monitor/notifier.h"

#include <algorithm>
#include <set>
#include <tuple>

#include "base/log.h"
#include "base/text.h"
#include "meta/settings.h"
#include "monitor/json.h"
#include "spinmgr/device/subprocess.h"

namespace archivefs {
namespace {

constexpr size_t kMaxAlertsInNotice = 3;

const char* EventName(Concern concern) {
  switch (concern) {
    case Concern::kDisk:
      return "disk_failed";
    case Concern::kSmart:
      return "smart";
    case Concern::kCache:
      return "cache_failed";
    case Concern::kDamage:
      return "damage";
    case Concern::kLoss:
      return "data_lost";
    case Concern::kUnprotected:
      return "unprotected";
    case Concern::kLowSpace:
      return "low_space";
    case Concern::kOther:
      break;
  }
  return "degraded";
}

std::string DamageKey(const DiskReport& disk) { return "errors " + Printable(disk.name); }

}  // namespace

Status RunNotifyCommand(CommandLine command, const Notice& notice, Duration limit,
                        const std::stop_token& stop) {
  const std::map<std::string, std::string> values = {
      {"event", notice.event}, {"message", notice.message}, {"cure", notice.cure}};
  if (FillPlaceholders(command, values) == command) {
    command.insert(command.end(), {"{event}", "{message}", "{cure}"});
  }
  TRY(RunCommand(FillPlaceholders(command, values), limit, stop));
  return {};
}

Notifier::Notifier(Pool& pool, Send send) : pool_(pool), send_(std::move(send)) { Load(); }

Instant Notifier::Notify(const PoolStatus& status, const std::stop_token& stop) {
  const std::vector<Alert> alerts = AlertsIn(status);
  Instant next = ExpireNotified(alerts);
  std::map<std::string, std::vector<const Alert*>> unsent_by_event;
  for (const Alert& alert : alerts) {
    if (!notified_.contains(alert.key)) unsent_by_event[alert.notice.event].push_back(&alert);
  }
  for (const auto& [event, unsent] : unsent_by_event) {
    if (rate_limits_[event].next <= pool_.clock().Now() && Deliver(unsent, stop)) {
      for (const Alert* alert : unsent) notified_[alert->key] = kNever;
    } else {
      next = std::min(next, rate_limits_[event].next);
    }
  }
  for (const DiskReport& disk : status.disks) {
    const std::string name = Printable(disk.name);
    const auto notified = notified_.find(DamageKey(disk));
    const auto known = errors_.find(name);
    if (disk.errors == (known == errors_.end() ? 0 : known->second)) continue;
    if (notified != notified_.end()) {
      // An error is an event and not a lasting state, so its alert starts to expire at once.
      notified->second = pool_.clock().Now() + kMemory;
      next = std::min(next, notified->second);
    }
    // There is nothing to report if the count has fallen, because the disk was replaced, or if the
    // disk has failed, which has a notice of its own.
    const bool is_new = disk.health != DiskHealth::kFailed && disk.errors > errors_[name];
    if (notified != notified_.end() || !is_new) errors_[name] = disk.errors;
  }
  Save();
  return next;
}

std::vector<Notifier::Alert> Notifier::AlertsIn(const PoolStatus& status) const {
  std::vector<Alert> alerts;
  // Damage is usually repaired before the next check, and then shows only in the disk's count of
  // errors.
  for (const DiskReport& disk : status.disks) {
    const auto known = errors_.find(Printable(disk.name));
    const uint64_t fresh = SaturatingSub(disk.errors, known == errors_.end() ? 0 : known->second);
    if (fresh == 0 || disk.health == DiskHealth::kFailed) continue;
    const std::string what = fmt::format("damage was found on disk {}: {} new, of {} errors in all",
                                         disk.name, fresh, disk.errors);
    alerts.push_back({{EventName(Concern::kDamage), EscapeControls(what), "archivectl scrub --all"},
                      DamageKey(disk)});
  }
  for (const Problem& problem : status.problems) {
    const bool other = problem.concern == Concern::kOther;
    if (other && problem.severity == Health::kOk) continue;
    const char* event = EventName(problem.concern);
    // The key must not contain `what`, which has figures that change.
    alerts.push_back({{event, EscapeControls(problem.what), EscapeControls(problem.cure)},
                      fmt::format("{} {} {}", event, static_cast<int>(problem.severity),
                                  Printable(other ? problem.cure : problem.subject))});
  }
  return alerts;
}

// Forgets the alerts that have been absent for kMemory. Returns when the next one expires.
Instant Notifier::ExpireNotified(const std::vector<Alert>& present) {
  const Instant now = pool_.clock().Now();
  std::erase_if(notified_, [&](const auto& entry) { return entry.second <= now; });
  std::set<std::string_view> keys;
  for (const Alert& alert : present) keys.insert(alert.key);
  Instant next = kNever;
  for (auto& [key, until] : notified_) {
    until = keys.contains(key) ? kNever : std::min(until, now + kMemory);
    next = std::min(next, until);
  }
  return next;
}

// Sends the alerts as one notice. Returns false if they should be sent again later.
bool Notifier::Deliver(const std::vector<const Alert*>& unsent, const std::stop_token& stop) {
  Notice notice = unsent.front()->notice;
  for (size_t i = 1; i < std::min(unsent.size(), kMaxAlertsInNotice); ++i) {
    notice.message.append("; ").append(unsent[i]->notice.message);
  }
  if (unsent.size() > kMaxAlertsInNotice) {
    notice.message += fmt::format("; and {} more", unsent.size() - kMaxAlertsInNotice);
  }
  const Status sent = send_(notice, stop);
  if (sent.Is(Code::kCancelled)) return false;

  RateLimit& rate_limit = rate_limits_[notice.event];
  rate_limit.next = pool_.clock().Now() + kMinNoticeInterval;
  const bool again = !sent && ++rate_limit.failures < kMaxTries;
  if (!again) rate_limit.failures = 0;
  if (!sent) {
    LogError("the notify command failed, and {}: {}. The notice was: {}",
             again ? "will be run again" : "is given up", sent.error().message, notice.message);
  }
  return !again;
}

// A record that cannot be read costs only a repeated notice.
void Notifier::Load() {
  const auto stored = pool_.meta().Lock()->Setting(kNotifiedSetting);
  Json record = Json::parse(stored.value_or(std::nullopt).value_or(""), nullptr, false);
  if (!record.is_object()) return;
  for (const Json& key : record["told"]) {
    if (key.is_string()) notified_[key.get<std::string>()] = kNever;
  }
  for (const auto& entry : record["errors"].items()) {
    if (entry.value().is_number_unsigned()) errors_[entry.key()] = entry.value().get<uint64_t>();
  }
}

// Writes nothing if nothing has changed, or if the pool is read-only.
void Notifier::Save() {
  Json record;
  for (const auto& entry : notified_) record["told"].push_back(entry.first);
  for (const auto& [disk, errors] : errors_) {
    if (errors > 0) record["errors"][disk] = errors;
  }
  const Result<MetaStore::Txn> catalog = pool_.meta().LockForUpdate();
  if (!catalog) return;
  std::ignore = (*catalog)->NoteSetting(kNotifiedSetting, record.is_null() ? "" : record.dump());
}

}  // namespace archivefs
