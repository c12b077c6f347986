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

constexpr size_t kMostTroublesInNotice = 3;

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

Instant Notifier::Tell(const PoolStatus& status, const std::stop_token& stop) {
  const std::vector<Trouble> troubles = TroublesIn(status);
  Instant next = Forget(troubles);
  std::map<std::string, std::vector<const Trouble*>> news_by_event;
  for (const Trouble& trouble : troubles) {
    if (!told_.contains(trouble.key)) news_by_event[trouble.notice.event].push_back(&trouble);
  }
  for (const auto& [event, news] : news_by_event) {
    if (paces_[event].next <= pool_.clock().Now() && Deliver(news, stop)) {
      for (const Trouble* trouble : news) told_[trouble->key] = kNever;
    } else {
      next = std::min(next, paces_[event].next);
    }
  }
  for (const DiskReport& disk : status.disks) {
    const std::string name = Printable(disk.name);
    const auto told = told_.find(DamageKey(disk));
    const auto known = errors_.find(name);
    if (disk.errors == (known == errors_.end() ? 0 : known->second)) continue;
    if (told != told_.end()) {
      // An error is over as soon as it is found.
      told->second = pool_.clock().Now() + kMemory;
      next = std::min(next, told->second);
    }
    // A disk that has replaced another starts from 0, and a failed one is news enough.
    const bool is_news = disk.health != DiskHealth::kFailed && disk.errors > errors_[name];
    if (told != told_.end() || !is_news) errors_[name] = disk.errors;
  }
  Save();
  return next;
}

std::vector<Notifier::Trouble> Notifier::TroublesIn(const PoolStatus& status) const {
  std::vector<Trouble> troubles;
  // Damage is mostly repaired before anybody looks, and then shows only in the count of errors.
  for (const DiskReport& disk : status.disks) {
    const auto known = errors_.find(Printable(disk.name));
    const uint64_t fresh = SaturatingSub(disk.errors, known == errors_.end() ? 0 : known->second);
    if (fresh == 0 || disk.health == DiskHealth::kFailed) continue;
    const std::string what = fmt::format("damage was found on disk {}: {} new, of {} errors in all",
                                         disk.name, fresh, disk.errors);
    troubles.push_back(
        {{EventName(Concern::kDamage), EscapeControls(what), "archivectl scrub --all"},
         DamageKey(disk)});
  }
  for (const Problem& problem : status.problems) {
    const bool other = problem.concern == Concern::kOther;
    if (other && problem.severity == Health::kOk) continue;
    const char* event = EventName(problem.concern);
    // `what` has figures that change, and `cure` has none.
    troubles.push_back({{event, EscapeControls(problem.what), EscapeControls(problem.cure)},
                        fmt::format("{} {} {}", event, static_cast<int>(problem.severity),
                                    Printable(other ? problem.cure : problem.subject))});
  }
  return troubles;
}

// Returns when the next is to be forgotten.
Instant Notifier::Forget(const std::vector<Trouble>& present) {
  const Instant now = pool_.clock().Now();
  std::erase_if(told_, [&](const auto& entry) { return entry.second <= now; });
  std::set<std::string_view> keys;
  for (const Trouble& trouble : present) keys.insert(trouble.key);
  Instant next = kNever;
  for (auto& [key, until] : told_) {
    until = keys.contains(key) ? kNever : std::min(until, now + kMemory);
    next = std::min(next, until);
  }
  return next;
}

// False if they are to be sent again.
bool Notifier::Deliver(const std::vector<const Trouble*>& news, const std::stop_token& stop) {
  Notice notice = news.front()->notice;
  for (size_t i = 1; i < std::min(news.size(), kMostTroublesInNotice); ++i) {
    notice.message.append("; ").append(news[i]->notice.message);
  }
  if (news.size() > kMostTroublesInNotice) {
    notice.message += fmt::format("; and {} more", news.size() - kMostTroublesInNotice);
  }
  const Status sent = send_(notice, stop);
  if (sent.Is(Code::kCancelled)) return false;

  Pace& pace = paces_[notice.event];
  pace.next = pool_.clock().Now() + kGap;
  const bool again = !sent && ++pace.failures < kMaxTries;
  if (!again) pace.failures = 0;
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
    if (key.is_string()) told_[key.get<std::string>()] = kNever;
  }
  for (const auto& entry : record["errors"].items()) {
    if (entry.value().is_number_unsigned()) errors_[entry.key()] = entry.value().get<uint64_t>();
  }
}

// Writes nothing if nothing has changed, or if the pool is read-only.
void Notifier::Save() {
  Json record;
  for (const auto& entry : told_) record["told"].push_back(entry.first);
  for (const auto& [disk, errors] : errors_) {
    if (errors > 0) record["errors"][disk] = errors;
  }
  const Result<MetaStore::Txn> catalog = pool_.meta().LockForUpdate();
  if (!catalog) return;
  std::ignore = (*catalog)->NoteSetting(kNotifiedSetting, record.is_null() ? "" : record.dump());
}

}  // namespace archivefs
