package replicaworld

import "math"

type city struct {
	name     string
	lat, lon float64
	// market weighs the chance that a CDN builds here, and campuses the chance
	// that a host of the testbed stands here. Like PlanetLab, the testbed is
	// mostly in North America and Europe.
	market, campuses float64
}

var cities = []city{
	{"Seattle", 47.6, -122.3, 6, 3}, {"San Jose", 37.3, -121.9, 12, 3}, {"Los Angeles", 34.1, -118.2, 12, 3},
	{"San Diego", 32.7, -117.2, 1, 3}, {"Phoenix", 33.4, -112.1, 1, 3}, {"Salt Lake City", 40.8, -111.9, 1, 3},
	{"Denver", 39.7, -105.0, 2, 3}, {"Dallas", 32.8, -96.8, 8, 3}, {"Houston", 29.8, -95.4, 1, 3},
	{"Kansas City", 39.1, -94.6, 1, 3}, {"Minneapolis", 45.0, -93.3, 1, 3}, {"Chicago", 41.9, -87.6, 8, 3},
	{"St. Louis", 38.6, -90.2, 1, 3}, {"Detroit", 42.3, -83.0, 1, 3}, {"Atlanta", 33.7, -84.4, 6, 3},
	{"Miami", 25.8, -80.2, 6, 3}, {"Raleigh", 35.8, -78.6, 1, 3}, {"Ashburn", 39.0, -77.5, 12, 3},
	{"Pittsburgh", 40.4, -80.0, 1, 3}, {"New York", 40.7, -74.0, 12, 3}, {"Boston", 42.4, -71.1, 1, 3},
	{"Toronto", 43.7, -79.4, 3, 3}, {"Montreal", 45.5, -73.6, 2, 2}, {"Vancouver", 49.3, -123.1, 1, 2},
	{"Mexico City", 19.4, -99.1, 1, 0.3},

	{"London", 51.5, -0.1, 12, 2}, {"Dublin", 53.3, -6.3, 3, 1}, {"Amsterdam", 52.4, 4.9, 12, 2},
	{"Paris", 48.9, 2.4, 8, 2}, {"Frankfurt", 50.1, 8.7, 12, 2}, {"Berlin", 52.5, 13.4, 1, 2},
	{"Zurich", 47.4, 8.5, 2, 2}, {"Milan", 45.5, 9.2, 4, 2}, {"Marseille", 43.3, 5.4, 2, 1},
	{"Madrid", 40.4, -3.7, 4, 2}, {"Lisbon", 38.7, -9.1, 1, 1}, {"Stockholm", 59.3, 18.1, 4, 1},
	{"Oslo", 59.9, 10.8, 1, 1}, {"Helsinki", 60.2, 24.9, 1, 1}, {"Warsaw", 52.2, 21.0, 3, 1},
	{"Prague", 50.1, 14.4, 2, 1}, {"Vienna", 48.2, 16.4, 2, 1}, {"Bucharest", 44.4, 26.1, 1, 0.5},
	{"Athens", 38.0, 23.7, 0.5, 1}, {"Istanbul", 41.0, 29.0, 1, 0.5}, {"Moscow", 55.8, 37.6, 2, 0.5},

	{"Tel Aviv", 32.1, 34.8, 0.5, 0.5}, {"Dubai", 25.2, 55.3, 1, 0.2}, {"Mumbai", 19.1, 72.9, 3, 0.3},
	{"Chennai", 13.1, 80.3, 2, 0.2}, {"Bangkok", 13.8, 100.5, 0.5, 0.3}, {"Singapore", 1.4, 103.8, 8, 1},
	{"Jakarta", -6.2, 106.8, 0.5, 0.2}, {"Manila", 14.6, 121.0, 1, 0.2}, {"Hong Kong", 22.3, 114.2, 8, 1},
	{"Taipei", 25.0, 121.6, 2, 1}, {"Shanghai", 31.2, 121.5, 0.2, 1}, {"Beijing", 39.9, 116.4, 0.2, 1},
	{"Seoul", 37.6, 127.0, 4, 1}, {"Osaka", 34.7, 135.5, 3, 1}, {"Tokyo", 35.7, 139.7, 10, 2},

	{"Sydney", -33.9, 151.2, 5, 1}, {"Melbourne", -37.8, 145.0, 2, 0.5}, {"Perth", -32.0, 115.9, 0.3, 0.2},
	{"Auckland", -36.8, 174.8, 0.3, 1},

	{"Sao Paulo", -23.6, -46.6, 4, 1}, {"Rio de Janeiro", -22.9, -43.2, 1, 0.5}, {"Buenos Aires", -34.6, -58.4, 0.3, 1},
	{"Santiago", -33.4, -70.7, 0.5, 0.3}, {"Bogota", 4.7, -74.1, 0.5, 0.3},

	{"Johannesburg", -26.2, 28.0, 0.7, 0.1}, {"Nairobi", -1.3, 36.8, 0.2, 0.1}, {"Lagos", 6.5, 3.4, 0.2, 0.1},
	{"Cairo", 30.0, 31.2, 0.2, 0.1},
}

const (
	earthRadius = 6371 // km
	// kmPerMilli is how far apart two ends of a straight fibre are, for each
	// millisecond of their round trip.
	kmPerMilli = 100
	// Each pair of cities has a route that is longer than the great circle by a
	// factor in this range.
	leastDetour, mostDetour = 1.2, 1.9
	// Each network adds its own milliseconds, in this range.
	leastAccess, mostAccess = 0.5, 8
)

// greatCircle is the haversine formula, in km.
func greatCircle(a, b city) float64 {
	const radians = math.Pi / 180
	north, east := math.Sin((b.lat-a.lat)*radians/2), math.Sin((b.lon-a.lon)*radians/2)
	return 2 * earthRadius * math.Asin(math.Sqrt(north*north+math.Cos(a.lat*radians)*math.Cos(b.lat*radians)*east*east))
}

// between returns the RTT of two cities in milliseconds.
func (w *World) between(a, b int) float64 {
	detour := leastDetour + (mostDetour-leastDetour)*w.dice(forRoute, min(a, b), max(a, b)).Float64()
	return greatCircle(cities[a], cities[b]) / kmPerMilli * detour
}
