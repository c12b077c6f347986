#pragma once

#include <cstdint>

#include "base/signal.h"

namespace archivefs {

// What the lower layers of a pool announce. The background schedulers listen.
struct PoolEvents {
  Signal<> committed;          // The catalog has committed.
  Signal<> mirror_lost;        // A cache directory has failed, so the log has one copy less.
  Signal<> disk_changed;       // A disk's power state or condition has changed.
  Signal<> damage_found;       // A shard has been marked as damaged.
  Signal<uint64_t> cold_read;  // This many bytes are being read from the data disks for a user.
  Signal<> config_changed;     // A reload has put new settings in force.
};

}  // namespace archivefs
