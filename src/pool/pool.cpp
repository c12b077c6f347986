#include "pool/pool.h"

#include <algorithm>

#include "base/log.h"
#include "pool/backup.h"
#include "pool/cache_directories.h"
#include "pool/destage.h"
#include "pool/names.h"
#include "pool/set_aside.h"

namespace archivefs {
namespace {

// Room for the catalog's WAL and a few large commits.
constexpr uint64_t kMinReserve = 8 * kMiB;
constexpr uint64_t kMaxReserve = 128 * kMiB;

Result<uint64_t> CacheSize(const Config& config, Mirror& mirror) {
  if (config.pool.cache_size) return *config.pool.cache_size;
  return std::max(TRY(mirror.Space(".")).total / 2, kMinCacheSize);
}

// Seals the blobs that the last process left open.
Result<std::vector<LoggedBlob>> TakeOverLog(Catalog& catalog) {
  std::vector<LoggedBlob> logged;
  for (const Blob& blob : TRY(catalog.blobs.Logged())) {
    logged.push_back({blob.id, {blob.length, blob.tail_checksum}, blob.state == BlobState::kOpen});
    TRY(catalog.blobs.Modify(blob.id, [](Blob& row) { row.state = BlobState::kSealed; }));
  }
  return logged;
}

// A clean shutdown leaves no blob file that the catalog has not numbered. So these are newer than
// the catalog, which somebody has put back, and they must not be taken for the remains of a crash.
Status KeepNewerBlobs(const Catalog& catalog, Mirror& mirror) {
  if (!catalog.was_closed_cleanly()) return {};
  const std::string first_unknown = fmt::format("{:016x}", catalog.state().next_blob);
  SetAside aside(mirror, ".");
  for (const std::string& name : mirror.List(kBlobDirectory).value_or(std::vector<std::string>())) {
    if (name.size() != first_unknown.size() || name < first_unknown) continue;
    LogWarning("blob {} is newer than the catalog, and has been set aside", name);
    TRY(aside.Move(Path(kBlobDirectory) / name));
  }
  return aside.Sync();
}

// Changes that are added to a chain are no safer than the full copy under them.
Status AdoptConfig(Catalog& catalog, const Config& config) {
  constexpr std::string_view kParitySetting = "parity";
  const std::string parity = std::to_string(config.pool.parity);
  if (TRY(catalog.Setting(kParitySetting)) != parity) {
    for (const DiskGroup& group : catalog.disks.groups()) {
      TRY(catalog.disks.Modify(group.id, [](DiskGroup& row) { row.backup_first = 0; }));
    }
  }
  TRY(catalog.SetSetting(kParitySetting, parity));
  return catalog.SetSetting(kConfigSetting, config.text);
}

}  // namespace

Pool::Pool(Seams seams) : seams_(std::move(seams)) {
  if (seams_.executor == nullptr) {
    own_executor_ = std::make_unique<ThreadPool>(kMaxThreads);
    seams_.executor = own_executor_.get();
  }
  keeper_ = std::make_unique<Keeper>(*this, clock());
  mender_ = std::make_unique<Mender>(*this, clock());
  pins_ = std::make_unique<Pins>(*this, clock());
  shifter_ = std::make_unique<Shifter>(*this, clock());
}

Result<std::unique_ptr<Pool>> Pool::Open(const Config& config, Mode mode, Seams seams) {
  std::unique_ptr<Pool> pool(new Pool(std::move(seams)));
  TRY(pool->Assemble(config, TRY(pool->OpenCache(config))));
  TRY(SweepOrphans(pool->ledger()));
  for (const MirrorStatus& directory : pool->mirror().Directories()) {
    if (!directory.healthy) pool->keeper().NoteLostMirror();
  }
  pool->keeper().Poke();
  pool->mender().Poke();
  if (mode == Mode::kStepped) return pool;
  pool->ledger().committer().StartThread();
  pool->recaller().watchdog().StartThread();
  if (mode == Mode::kCommand) return pool;
  pool->keeper().worker().StartThread();
  pool->mender().worker().StartThread();
  pool->pins().worker().StartThread();
  pool->shifter().worker().StartThread();
  return pool;
}

Result<std::unique_ptr<Catalog>> Pool::OpenCache(const Config& config) {
  mirror_ = TRY(LoadMirror(env(), config, false, [this] { keeper_->NoteLostMirror(); }));
  const uint64_t reserve =
      std::clamp(TRY(CacheSize(config, *mirror_)) / 64, kMinReserve, kMaxReserve);
  reserve_ = Reserve::Create(*mirror_, kReserveFile, reserve);
  Result<std::unique_ptr<Catalog>> catalog = Catalog::Open(*reserve_);
  if (catalog.Is(Code::kCorrupt) || catalog.Is(Code::kNotFound)) {
    return Fail(Code::kCorrupt, "{}; run `archivectl recover` to restore the catalog",
                catalog.error().message);
  }
  return catalog;
}

Status Pool::Assemble(const Config& config, std::unique_ptr<Catalog> catalog) {
  const uint64_t cache_size = TRY(CacheSize(config, *mirror_));
  TRY(KeepNewerBlobs(*catalog, *mirror_));
  store_ = TRY(BlobStore::Open(*mirror_, kBlobDirectory, clock(), mirror_->pool(), cache_size,
                               TRY(TakeOverLog(*catalog)), BlobId{catalog->state().next_blob}));
  std::set<BlobId> waiting;
  for (const Blob& blob : TRY(WaitingBlobs(*catalog))) waiting.insert(blob.id);
  for (const Blob& blob : TRY(catalog->blobs.Logged())) {
    if (!waiting.contains(blob.id)) store_->Abandon(blob.id);
  }
  ledger_ =
      std::make_unique<Ledger>(std::move(catalog), *store_, *mirror_, *reserve_, clock(), [this] {
        keeper_->Poke();
        mender_->Poke();
        pins_->Poke();
      });
  TRY(pins_->Load());
  shelf_ = TRY(Shelf::Open(config, mirror_->pool(), *ledger_, seams_, [this] {
    keeper_->Poke();
    mender_->NoteTrouble();
    pins_->Poke();
    shifter_->Poke();
  }));
  TRY(AdoptConfig(*TRY(ledger_->Write()), config));
  TRY(shifter_->Load());
  space_ = std::make_unique<Space>(*ledger_->Read(), *shelf_, cache_size);
  ledger_->LimitGrowth([this](const Catalog& grown) { return space_->CheckRoomForCatalog(grown); });
  writer_ = std::make_unique<Writer>(*ledger_, *store_, *space_, clock(), keeper_->worker(),
                                     config.pool.max_wait, shelf_->longest_queue());
  recaller_ = std::make_unique<Recaller>(
      *ledger_, *store_, *shelf_, seams_, [this] { mender_->NoteTrouble(); },
      [this](uint64_t bytes) { shifter_->NoteRead(bytes); });
  reader_ = std::make_unique<Reader>(*ledger_, *store_, *shelf_, *recaller_, clock());
  return {};
}

Pool::~Pool() {
  if (!reader_) return;  // It never opened.
  recaller_->Shutdown();
  shelf_->spin().Shutdown();
  for (Worker* worker : Workers()) worker->RequestStop();
  for (Worker* worker : Workers()) worker->Join();
  recaller_.reset();  // Its servers use the reader.
}

Status Pool::Close() {
  keeper_->worker().RequestStop();
  mender_->worker().RequestStop();
  pins_->worker().RequestStop();
  shifter_->worker().RequestStop();
  writer_->Close();
  recaller_->Shutdown();
  shelf_->Shutdown();
  TRY(writer_->SealAll());
  TRY(shifter_->SaveLoad(true));
  TRY(TRY(ledger_->Write())->ReleaseInodeIds());
  return ledger_->Commit();
}

void Pool::Tick() {
  shelf_->spin().Tick();
  for (Worker* worker : Workers()) worker->RunIfDue();
}

std::array<Worker*, 6> Pool::Workers() const {
  return {&ledger_->committer(),  &keeper_->worker(), &mender_->worker(),
          &recaller_->watchdog(), &pins_->worker(),   &shifter_->worker()};
}

}  // namespace archivefs
