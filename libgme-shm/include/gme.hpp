// gme for C++17: a fair, crash-proof group lock for unrelated Linux processes. Link with -lgme_shm.
//
//     gme::mutex gpu("gpu0");
//     { std::unique_lock alone(gpu); }
//     { std::shared_lock reading(gpu, std::chrono::seconds(5)); }
//     gme::session llama(gpu, "llama");
//     { std::unique_lock together(llama); }
//
// A failure throws gme::error. gme.h has the meaning of each call and code.
//
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef GME_HPP
#define GME_HPP

#include <algorithm>
#include <chrono>
#include <cstdint>
#include <exception>
#include <functional>
#include <list>
#include <memory>
#include <mutex>
#include <optional>
#include <stdexcept>
#include <string>
#include <thread>
#include <utility>
#include <vector>

#include "gme.h"

namespace gme {

/// what() gives the cause and the cure, and code() a GME_* constant.
class error : public std::runtime_error {
public:
    error(int code, const char *message) : std::runtime_error(message), code_(code) {}
    int code() const noexcept { return code_; }

private:
    int code_;
};

/// What a request asks beyond its session.
struct terms {
    std::uint32_t limit = 0; ///< Enter only while fewer than so many hold the lock; 0 is no limit.
    bool setup = false;      ///< Offer to run the session's set-up.
};

namespace detail {

inline int check(int code) {
    if (code < 0) throw error(code, gme_last_error());
    return code;
}

inline bool in_time(int code) { return code != GME_TIMEOUT && check(code) == GME_OK; }

/// C would read a name only as far as its first zero byte.
inline const char *whole(const std::string &name) {
    if (name.find('\0') != std::string::npos) throw error(GME_BAD_NAME, "a name has a zero byte");
    return name.c_str();
}

/// Any duration fits in one of these, so that max() does not overflow.
using span = std::chrono::duration<long double, std::nano>;

inline std::int64_t nanoseconds(span time) {
    return time.count() > 0 ? static_cast<std::int64_t>(std::min(time.count(), 9e18L)) : 0;
}

template <class Clock, class Duration, class Try>
bool until(const std::chrono::time_point<Clock, Duration> &deadline, Try try_for) {
    auto left = [&] { return span(deadline.time_since_epoch()) - span(Clock::now().time_since_epoch()); };
    for (;;) {
        auto start = std::chrono::steady_clock::now();
        span time = left();
        if (try_for(time)) return true;
        // Goes on only if the try lasted its time, and the caller's clock has been set back meanwhile.
        if (std::chrono::steady_clock::now() - start < time || left().count() <= 0) return false;
    }
}

/// Carries a recovery through C, and its exception back.
template <class Function> struct recovery {
    std::shared_ptr<const Function> run;
    std::exception_ptr failure;

    template <class... Arguments> static int call(void *context, Arguments... arguments) noexcept {
        auto &self = *static_cast<recovery *>(context);
        try {
            (*self.run)(arguments...);
        } catch (...) {
            self.failure = std::current_exception();
        }
        return self.failure != nullptr;
    }

    /// Whether the request that gave `code` has entered.
    bool entered(int code) const {
        if (failure) std::rethrow_exception(failure);
        return in_time(code);
    }
};

template <class Function> std::shared_ptr<const Function> shared(Function function) {
    return function ? std::make_shared<const Function>(std::move(function)) : nullptr;
}

} // namespace detail

/// An attachment to a segment. One serves all threads, and a copy is the same client.
class client {
public:
    /// The default segment.
    client() { connect(nullptr); }
    explicit client(const std::string &segment) { connect(detail::whole(segment)); }
    gme_client *native_handle() const noexcept { return client_.get(); }

private:
    void connect(const char *segment) {
        gme_client *raw = nullptr;
        detail::check(gme_connect(segment, &raw));
        client_.reset(raw, gme_disconnect);
    }

    std::shared_ptr<gme_client> client_;
};

/// A named lock with the interface of std::shared_timed_mutex. One object serves all threads, and takes a seat for
/// each that uses it at the same time. It is not recursive: for a thread that holds it, lock throws and a try fails.
/// In a forked child locking throws and unlocking does nothing, so make a new one there.
class mutex {
public:
    explicit mutex(std::string name) : mutex(client(), std::move(name)) {}
    mutex(client from, std::string name) : client_(std::move(from)), name_(std::move(name)) { idle_ = open(); }

    void lock() { acquire(nullptr, -1); }
    bool try_lock() { return acquire(nullptr, 0); }
    bool try_lock_for(detail::span time) { return acquire(nullptr, detail::nanoseconds(time)); }
    template <class Clock, class Duration> bool try_lock_until(const std::chrono::time_point<Clock, Duration> &at) {
        return detail::until(at, [this](detail::span left) { return try_lock_for(left); });
    }
    void unlock() noexcept {
        seats leaving;
        std::lock_guard<std::mutex> guard(lists_);
        if (held_.empty()) return;
        // A thread that holds nothing was handed the std::unique_lock of another.
        auto mine = find_mine();
        leaving.splice(leaving.end(), held_, mine == held_.end() ? held_.begin() : mine);
        seat &it = leaving.front();
        int code = std::exchange(it.abandons, false) ? gme_abandon(it.handle.get()) : gme_release(it.handle.get());
        if (code == GME_OK) idle_.splice(idle_.begin(), leaving);
    }

    void lock_shared() { acquire("shared", -1); }
    bool try_lock_shared() { return acquire("shared", 0); }
    bool try_lock_shared_for(detail::span time) { return acquire("shared", detail::nanoseconds(time)); }
    template <class Clock, class Duration>
    bool try_lock_shared_until(const std::chrono::time_point<Clock, Duration> &at) {
        return detail::until(at, [this](detail::span left) { return try_lock_shared_for(left); });
    }
    void unlock_shared() noexcept { unlock(); }

    // The calls of this group are for a thread that holds the lock. Any unlock releases a hold that was converted.
    void downgrade(const std::string &session_name = "shared") {
        detail::check(gme_downgrade(mine().handle.get(), detail::whole(session_name)));
    }
    bool try_upgrade() { return detail::in_time(gme_try_upgrade(mine().handle.get())); }
    bool holder_died() { return detail::check(gme_holder_died(mine().handle.get())) != 0; }
    void mark_consistent() { detail::check(gme_mark_consistent(mine().handle.get())); }
    /// Has the coming unlock set the holder-died mark, for a holder that could not finish its work.
    void abandon_on_unlock() { mine().abandons = true; }
    bool setup_due() { return detail::check(gme_setup_due(mine().handle.get())) != 0; }
    void finish_setup() { detail::check(gme_finish_setup(mine().handle.get())); }
    std::optional<std::string> previous_session() {
        char name[GME_MAX_NAME + 1];
        if (detail::check(gme_previous_session(mine().handle.get(), name, sizeof name)) == 0) return std::nullopt;
        return name;
    }

    /// Whether any live process holds the lock. Asking takes nothing, and leaves the holder-died mark alone.
    bool is_held() const { return detail::check(gme_is_held(client_.native_handle(), detail::whole(name_))) != 0; }

    /// Makes recovery a step of the later requests through this object. If a holder has died, exactly one such request
    /// runs its function, alone inside, and none enters before that has returned. If it throws, so does the request,
    /// and the work falls to the next. It must not lock this object.
    void set_recovery(std::function<void()> recover) {
        auto shared = detail::shared(std::move(recover));
        std::lock_guard<std::mutex> guard(lists_);
        recover_.swap(shared);
    }
    /// For the later requests through this object.
    void set_patience(detail::span time) {
        std::lock_guard<std::mutex> guard(lists_);
        patience_ = detail::nanoseconds(time);
    }
    void set_auto_patience() {
        std::lock_guard<std::mutex> guard(lists_);
        patience_ = std::nullopt;
    }
    /// Settings of the lock, which outlast this object.
    void set_lock_auto_patience(bool enabled) {
        detail::check(gme_set_lock_auto_patience(open().front().handle.get(), enabled));
    }
    void set_batch(detail::span window) {
        detail::check(gme_set_batch(open().front().handle.get(), detail::nanoseconds(window)));
    }

private:
    friend class condition;
    friend class session;

    struct seat {
        std::unique_ptr<gme_lock, void (*)(gme_lock *)> handle;
        std::thread::id holder;
        bool abandons;
    };
    /// A seat moves between lists without allocating, so nothing can throw once the lock is taken.
    using seats = std::list<seat>;

    seats open() {
        gme_lock *raw = nullptr;
        detail::check(gme_open(client_.native_handle(), detail::whole(name_), &raw));
        seat opened{{raw, gme_close}, {}, false};
        seats one;
        one.push_back(std::move(opened));
        return one;
    }

    seats::iterator find_mine() noexcept {
        auto me = std::this_thread::get_id();
        return std::find_if(held_.begin(), held_.end(), [me](const seat &it) { return it.holder == me; });
    }

    seat &mine() {
        std::lock_guard<std::mutex> guard(lists_);
        auto found = find_mine();
        if (found == held_.end()) throw error(GME_NOT_HELD, "this thread does not hold the lock");
        return *found;
    }

    bool acquire(const char *session_name, std::int64_t timeout_ns, terms asked = {}) {
        seats taken;
        std::unique_lock<std::mutex> guard(lists_);
        if (auto held = find_mine(); held != held_.end()) {
            detail::check(gme_holder_died(held->handle.get())); // A forked child holds nothing: say that instead.
            if (timeout_ns >= 0) return false;
            throw error(GME_ALREADY_HELD, "this thread already holds the lock, and would wait for itself");
        }
        if (!idle_.empty()) taken.splice(taken.end(), idle_, idle_.begin());
        auto patience = patience_;
        detail::recovery<std::function<void()>> recovery{recover_, nullptr};
        guard.unlock();

        if (taken.empty()) taken = open();
        gme_lock *handle = taken.front().handle.get();
        detail::check(patience ? gme_set_patience(handle, *patience) : gme_set_auto_patience(handle));
        detail::check(gme_set_limit(handle, asked.limit));
        detail::check(gme_set_setup(handle, asked.setup));
        if (recovery.run) detail::check(gme_set_recovery(handle, recovery.call, &recovery));
        bool entered = recovery.entered(gme_acquire(handle, session_name, timeout_ns));
        if (recovery.run) gme_set_recovery(handle, nullptr, nullptr);

        guard.lock();
        taken.front().holder = std::this_thread::get_id();
        seats &list = entered ? held_ : idle_;
        list.splice(list.end(), taken);
        return entered;
    }

    client client_;
    std::string name_;
    std::mutex lists_; ///< Guards what follows. Never held while waiting.
    seats idle_, held_;
    std::optional<std::int64_t> patience_ = 0; ///< std::nullopt is automatic.
    std::shared_ptr<const std::function<void()>> recover_;
};

/// One session of a mutex, with the interface of std::timed_mutex. All who lock the same session are inside together.
class session {
public:
    session(mutex &of, std::string name, terms asked = {}) : mutex_(&of), name_(std::move(name)), terms_(asked) {}

    void lock() { acquire(-1); }
    bool try_lock() { return acquire(0); }
    bool try_lock_for(detail::span time) { return acquire(detail::nanoseconds(time)); }
    template <class Clock, class Duration> bool try_lock_until(const std::chrono::time_point<Clock, Duration> &at) {
        return detail::until(at, [this](detail::span left) { return try_lock_for(left); });
    }
    void unlock() noexcept { mutex_->unlock(); }

private:
    bool acquire(std::int64_t timeout_ns) { return mutex_->acquire(detail::whole(name_), timeout_ns, terms_); }

    mutex *mutex_;
    std::string name_;
    terms terms_;
};

/// A named condition of a mutex, in the manner of std::condition_variable. Every call is for a thread that holds the
/// mutex. A wait also ends when a holder has died, so give it a predicate.
class condition {
public:
    condition(mutex &of, std::string name) : mutex_(&of), name_(std::move(name)) {}

    void wait() { sleep(-1); }
    template <class Ready> void wait(Ready ready) {
        while (!ready()) wait();
    }
    /// False if the time ran out. The mutex is held again either way.
    bool wait_for(detail::span time) { return sleep(detail::nanoseconds(time)); }
    template <class Ready> bool wait_for(detail::span time, Ready ready) {
        for (auto start = std::chrono::steady_clock::now(); !ready();)
            if (!wait_for(time - (std::chrono::steady_clock::now() - start))) return ready();
        return true;
    }
    /// Whether there was a waiter.
    bool notify_one() { return detail::check(gme_notify_one(handle(), detail::whole(name_))) != 0; }
    /// How many waiters there were.
    int notify_all() { return detail::check(gme_notify_all(handle(), detail::whole(name_))); }

private:
    gme_lock *handle() { return mutex_->mine().handle.get(); }
    bool sleep(std::int64_t ns) { return detail::in_time(gme_wait(handle(), detail::whole(name_), ns)); }

    mutex *mutex_;
    std::string name_;
};

/// Any few of a list of locks. One object serves all threads.
///
///     gme::pool gpus("gpu", "0-3");
///     auto held = gpus.acquire(2);
///     for (const auto &item : held.items()) use(item);
class pool {
    using handle = std::unique_ptr<gme_pool, void (*)(gme_pool *)>;

public:
    /// Members that are held, until this is destroyed. A position is one in items().
    class hold {
    public:
        const std::vector<std::string> &items() const noexcept { return items_; }
        bool holder_died(std::size_t position) const { return detail::check(gme_pool_holder_died(get(), position)) != 0; }
        bool setup_due(std::size_t position) const { return detail::check(gme_pool_setup_due(get(), position)) != 0; }
        void finish_setup(std::size_t position) { detail::check(gme_pool_finish_setup(get(), position)); }
        /// Releases them now and sets their marks, for a holder that could not finish its work.
        void abandon() { detail::check(gme_pool_abandon(get())); }

    private:
        friend class pool;
        hold(handle taken, std::size_t count) : handle_(std::move(taken)) {
            char item[GME_MAX_NAME + 1];
            for (std::size_t position = 0; position < count; position++) {
                detail::check(gme_pool_item(get(), position, item, sizeof item));
                items_.emplace_back(item);
            }
        }
        gme_pool *get() const noexcept { return handle_.get(); }

        handle handle_;
        std::vector<std::string> items_;
    };
    /// With whom each member is shared; std::nullopt is exclusive.
    using session_name = std::optional<std::string>;

    /// The members are the locks named by the prefix and an item of the list: "0-3", "red,green".
    pool(std::string prefix, std::string items) : pool(client(), std::move(prefix), std::move(items)) {}
    pool(client from, std::string prefix, std::string items)
        : client_(std::move(from)), prefix_(std::move(prefix)), items_(std::move(items)) {
        open();
    }

    hold acquire(std::size_t count = 1, const session_name &with = {}, terms asked = {}) const {
        return *take(-1, count, with, asked);
    }
    std::optional<hold> try_acquire_for(detail::span time, std::size_t count = 1, const session_name &with = {},
                                        terms asked = {}) const {
        return take(detail::nanoseconds(time), count, with, asked);
    }
    /// As for a mutex, with the item of the member to recover. Set it before other threads use this object.
    void set_recovery(std::function<void(const std::string &)> recover) { recover_ = detail::shared(std::move(recover)); }

private:
    handle open() const {
        gme_pool *raw = nullptr;
        detail::check(gme_pool_open(client_.native_handle(), detail::whole(prefix_), detail::whole(items_), &raw));
        return {raw, gme_pool_close};
    }

    std::optional<hold> take(std::int64_t timeout_ns, std::size_t count, const session_name &with, terms asked) const {
        handle it = open();
        detail::recovery<std::function<void(const std::string &)>> recovery{recover_, nullptr};
        detail::check(gme_pool_set_limit(it.get(), asked.limit));
        detail::check(gme_pool_set_setup(it.get(), asked.setup));
        if (recovery.run) detail::check(gme_pool_set_recovery(it.get(), recovery.call, &recovery));
        if (!recovery.entered(gme_pool_acquire(it.get(), with ? detail::whole(*with) : nullptr, count, timeout_ns)))
            return std::nullopt;
        return hold(std::move(it), count);
    }

    client client_;
    std::string prefix_, items_;
    std::shared_ptr<const std::function<void(const std::string &)>> recover_;
};

} // namespace gme

#endif
