// Every key that a configuration may have.
#pragma once

#include <string_view>
#include <vector>

namespace archivefs {

struct TableKeys {
  std::string_view table;
  std::vector<std::string_view> keys;
};

const std::vector<TableKeys>& ConfigKeys();

}  // namespace archivefs
