#include "base/result.h"

#include <cerrno>
#include <system_error>

namespace archivefs {

Failure Fail(std::string_view context, Error error) {
  error.message = fmt::format("{}: {}", context, error.message);
  return Failure(std::move(error));
}

Failure SystemError(std::string_view context, int posix) {
  Code code = Code::kIo;
  if (posix == ENOENT) code = Code::kNotFound;
  if (posix == ENOSPC || posix == EDQUOT) code = Code::kNoSpace;
  return Fail(context, Error{code, std::generic_category().message(posix), posix});
}

Failure Refuse(int posix) {
  return Failure(Error{Code::kPosix, std::generic_category().message(posix), posix});
}

int ToErrno(const Error& error) {
  switch (error.code) {
    case Code::kPosix:
      return error.posix;
    case Code::kNoSpace:
      return ENOSPC;
    case Code::kCancelled:
      return EINTR;
    default:
      return EIO;
  }
}

}  // namespace archivefs
