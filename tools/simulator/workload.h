// The requests that a simulation serves.
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

#include "base/bytes.h"
#include "base/clock.h"
#include "base/ids.h"
#include "base/result.h"
#include "simulator/random.h"

namespace archivefs::sim {

inline constexpr uint64_t kMaxRequestSize = 1024 * kGiB;

struct Request {
  Duration time{};  // Since the start.
  bool write = false;
  uint64_t file = 0;
  Range range;
  bool new_file = false;      // A write that nothing will read or overwrite.
  std::optional<Slot> place;  // A disk of the file's group, if that is known.
};

class Workload {
 public:
  virtual ~Workload() = default;

  // Returns the requests in order of time, and nothing after the last.
  virtual Result<std::optional<Request>> Next() = 0;
};

// A range from which sizes are drawn uniformly, both ends included.
struct SizeRange {
  uint64_t least = 1;
  uint64_t most = 1;

  uint64_t mean() const { return least + (most - least) / 2; }
  uint64_t Draw(Random& random) const { return least + random.Below(most - least + 1); }
};

struct PoissonLoad {
  double rate = 1;  // Requests a second; above 0.
  SizeRange sizes;
  double write_share = 0;
  uint64_t stored_bytes = 0;  // Reads pick evenly among files that add up to this.
  uint64_t seed = 1;
  bool daily = false;  // `rate` is then the height of a noisy evening peak.
};

// Returns an endless workload that reads whole files and writes new ones.
std::unique_ptr<Workload> MakePoisson(const PoissonLoad& load);

std::unique_ptr<Workload> MakeReplay(std::vector<Request> requests);

}  // namespace archivefs::sim
