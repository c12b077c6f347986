#include "config/keys.h"

namespace archivefs {

const std::vector<TableKeys>& ConfigKeys() {
  static const std::vector<TableKeys> kTables = {
      {"pool",
       {"cache", "cache_size", "data", "parity", "group_size", "flush_after", "max_wait",
        "io_timeout", "rebuild_after", "layout", "arrangement"}},
      {"power",
       {"method", "idle", "max_spinning", "max_starting", "spin_up_time", "start_timeout",
        "max_reorder", "background_share", "daily_spin_ups", "no_wake_programs", "min_gear",
        "predict", "schedule", "up", "down", "state", "mount", "unmount"}},
      {"domain",
       {"name", "max_spinning", "max_starting", "max_shards", "power_on", "power_off", "watts",
        "start_time", "off_after"}},
      {"disk", {"name", "path", "capacity", "domains", "method"}},
      {"model", {"standby_watts", "active_watts", "spin_up_watts", "disk_speed", "link_speed"}},
      {"monitor", {"notify", "unprotected_after", "low_space", "smartctl", "smart_interval"}},
      {"snapshots", {"hourly", "daily", "monthly"}},
  };
  return kTables;
}

}  // namespace archivefs
