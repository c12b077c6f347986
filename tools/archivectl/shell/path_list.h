// A list of paths on standard input, as `find` or `find -print0` writes it.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "pool/runtime/op_context.h"

namespace archivefs {

// Reads the list in batches. A NUL ends each path if there is one near the start, and otherwise a
// newline does.
class PathList {
 public:
  // Adds paths, as many as one request can carry. Returns whether more may follow.
  Result<bool> ReadSome(std::vector<std::string>& paths, const OpContext& op);

 private:
  Status Fill(const OpContext& op);

  std::string pending_;
  bool ended_ = false;
  std::optional<char> separator_;
};

}  // namespace archivefs
