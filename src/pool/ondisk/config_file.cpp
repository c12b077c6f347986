#include "pool/ondisk/config_file.h"

namespace archivefs {

Status SaveConfigFile(Env& env, const Path& file, std::string_view text) {
  const Result<FileInfo> before = env.Stat(file);
  if (!before) return ReplaceFile(env, file, text);
  const Path target = TRY(env.ResolveLinks(file));
  if (ReadFile(env, target, text.size()) == text) {
    // A process that was killed may have renamed the file into place, and not synced that. The
    // directory may also be one that cannot be synced, such as a read-only one.
    static_cast<void>(env.SyncDirectory(target.parent_path()));
    return {};
  }
  TRY(ReplaceFile(env, target, text));
  // Only root may change a file's owner. If this fails, the file stays private to the calling user,
  // which does no harm.
  static_cast<void>(env.SetOwnership(target, before->ownership));
  return {};
}

}  // namespace archivefs
