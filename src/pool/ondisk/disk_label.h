// The label by which a data disk is known, wherever it is mounted.
#pragma once

#include <string>

#include "base/bytes.h"
#include "base/ids.h"
#include "base/result.h"

namespace archivefs {

struct DiskLabel {
  PoolId pool;
  DiskId disk{};
  GroupId group{};
  std::string name;
  // Random for a disk that joined after `init`, and otherwise 0. A crash or a recovery can undo the
  // joining of a disk, whose number is then given to the next. The token tells the two apart.
  uint64_t token = 0;

  bool operator==(const DiskLabel&) const = default;
};

std::string EncodeDiskLabel(const DiskLabel& label);
Result<DiskLabel> DecodeDiskLabel(Bytes bytes);  // Safe on any bytes.

}  // namespace archivefs
