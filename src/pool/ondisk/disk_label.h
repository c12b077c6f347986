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

  bool operator==(const DiskLabel&) const = default;
};

std::string EncodeDiskLabel(const DiskLabel& label);
Result<DiskLabel> DecodeDiskLabel(Bytes bytes);  // Safe on any bytes.

}  // namespace archivefs
