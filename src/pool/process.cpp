#include "pool/process.h"

#include "base/env.h"

namespace archivefs {

std::string ProgramOf(uint32_t pid) {
  if (pid == 0) return "";
  const auto file = Env::Posix().Open(fmt::format("/proc/{}/comm", pid), OpenMode::kRead);
  std::string name(64, '\0');
  name.resize(file ? (*file)->Read(0, AsMutableBytes(name)).value_or(0) : 0);
  if (name.ends_with('\n')) name.pop_back();
  return name;
}

}  // namespace archivefs
