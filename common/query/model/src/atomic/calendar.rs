//! The proleptic Gregorian calendar. It has a year 0, as in XML Schema 1.1.

/// The calendar repeats every 400 years, which have this many days.
const CYCLE_DAYS: i64 = 146_097;
/// From 1 March of the year 0 to 1 January 1970.
const EPOCH_DAYS: i64 = 719_468;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Date {
    pub year: i64,
    pub month: u8,
    pub day: u8,
}

impl Date {
    /// The date that many days after 1 January 1970.
    #[inline]
    pub fn from_days(days: i64) -> Self {
        // Counting years from March puts the leap day last.
        let cycle = (days + EPOCH_DAYS).div_euclid(CYCLE_DAYS);
        let in_cycle = (days + EPOCH_DAYS).rem_euclid(CYCLE_DAYS);
        let century = (in_cycle * 4 + 3) / CYCLE_DAYS;
        let in_century = in_cycle - century * 36_524;
        let year = (in_century * 4 + 3) / 1461;
        let in_year = in_century - year * 1461 / 4;
        let from_march = (in_year * 5 + 2) / 153;
        Self {
            year: cycle * 400 + century * 100 + year + i64::from(from_march >= 10),
            month: ((from_march + 2) % 12 + 1) as u8,
            day: (in_year - days_before(from_march) + 1) as u8,
        }
    }

    /// The days since 1 January 1970.
    #[inline]
    pub fn days(self) -> i64 {
        let year = self.year - i64::from(self.month < 3);
        let leap_days = year.div_euclid(4) - year.div_euclid(100) + year.div_euclid(400);
        let from_march = (i64::from(self.month) + 9) % 12;
        year * 365 + leap_days + days_before(from_march) + i64::from(self.day) - 1 - EPOCH_DAYS
    }

    #[inline]
    pub fn days_in_month(self) -> u8 {
        let is_leap = || self.year % 4 == 0 && (self.year % 100 != 0 || self.year % 400 == 0);
        match self.month {
            2 => 28 + u8::from(is_leap()),
            4 | 6 | 9 | 11 => 30,
            _ => 31,
        }
    }

    #[inline]
    pub fn is_valid(self) -> bool {
        (1..=12).contains(&self.month) && (1..=self.days_in_month()).contains(&self.day)
    }

    /// From 1 for Monday to 7 for Sunday.
    pub fn weekday(self) -> i64 {
        (self.days() + 3).rem_euclid(7) + 1
    }

    /// From 1.
    pub fn day_of_year(self) -> i64 {
        self.days() - Self { month: 1, day: 1, ..self }.days() + 1
    }
}

/// The days from 1 March to the month that many later. Every five months have 153 days.
#[inline]
fn days_before(from_march: i64) -> i64 {
    (from_march * 153 + 2) / 5
}
